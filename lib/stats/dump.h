// Saves the region as a snapshot file.
#pragma once

#include "stats/format.h"

// Writes the file whole or not at all, without allocating. In `pattern`, %p stands for the process
// id and %% for %. Returns 0 or -errno.
long region_dump(const char *pattern, enum region_cause cause);
