// Live bytes per allocation stack, and the stacks and modules that give them names.
#pragma once

#include "base/lock.h"
#include "trace/stack.h"

// What one thread has not yet added to the sites. It starts as NULL, is never freed, and may pass
// to another thread.
struct site_counters;

void sites_init(void);
// In the child, publishes everything again. Call it after region_across_fork.
void sites_across_fork(enum fork_stage stage);

// `site` is the stack that allocated the block, in both calls. No allocator lock may be held.
// `counters` is NULL for a thread that has no state.
void sites_count_allocation(struct site_counters **counters, stack_id site, size_t size);
void sites_count_free(struct site_counters **counters, stack_id site, size_t size);

// Brings the region's module table up to date.
void sites_publish_modules(void);
