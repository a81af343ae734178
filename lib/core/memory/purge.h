// When free memory goes back to the OS: after purge_delay, or at once when there is much of it.
#pragma once

#include "base/lock.h"

// Call after slices have become free, with no lock held.
void purge_if_over_budget(void);
// Purges what has lain unused since the last time. Returns whether it was time.
bool purge_if_due(uint64_t now);
void purge_everything(void);
void purge_across_fork(enum fork_stage stage);
