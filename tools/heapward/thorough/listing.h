// What --thorough prints.
#pragma once

#include "heapward/thorough/plan.h"

void listing_announce(const struct hunt *hunt, const struct input *input);
// Before runs[run_count].
void listing_show_progress(const struct hunt *hunt);
// Prints each bug, and then what was covered. Returns the number of bugs.
size_t listing_write(const struct hunt *hunt);
