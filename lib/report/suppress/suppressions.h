// The errors and leaks that the user does not want to hear of.
#pragma once

#include "report/error.h"

// Reads the file that the options name, and warns of what it cannot use.
void suppressions_init(void);
bool suppressions_exist_for(enum error_kind kind);
// Under the report lock, after the frames have been looked up.
bool suppressions_cover(enum error_kind kind, const uint64_t *frames, uint32_t depth);
