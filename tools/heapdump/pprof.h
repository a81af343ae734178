// Sites as a heap profile for pprof, with the names already looked up.
#pragma once

#include "common/summary.h"
#include "common/table.h"

void print_pprof(FILE *out, const struct summary *summary, const struct table *sites);
