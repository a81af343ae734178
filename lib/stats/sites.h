// Live bytes per allocation stack, and the stacks and modules that give them names.
#pragma once

#include "base/lock.h"
#include "stats/format.h"
#include "trace/stack.h"

// One list for the private counters and the region's.
#define SITE_COUNTS(COUNT)                                                                         \
  COUNT(allocations)                                                                               \
  COUNT(frees)                                                                                     \
  COUNT(live_bytes)                                                                                \
  COUNT(allocated_bytes) COUNT(temporary_blocks) COUNT(peak_bytes) COUNT(guarded_blocks)

struct site_counts {
#define DECLARE_COUNT(name) uint64_t name;
  SITE_COUNTS(DECLARE_COUNT)
#undef DECLARE_COUNT
};

struct site_delta {
  uint64_t key; // the peak's epoch above the stack + 1; 0 while unused
  struct site_counts counts;
};

// What one thread has not yet added to the sites. It starts as NULL, is never freed, and may pass
// to another thread.
struct site_counters {
  struct region_site_delta *shown;
  int64_t growth, most_growth; // of the live bytes, not yet added to the process's; either way
  struct site_counters *next;
  struct site_delta deltas[REGION_DELTAS_PER_THREAD]; // by stack
};

// What one block counts for. A sample stands for many.
struct site_amount {
  uint64_t blocks, bytes;
};

enum site_change { SITE_ALLOCATES, SITE_FREES, SITE_FREES_TEMPORARY, SITE_GUARDS };

// Rises with each new peak. Its place is that in a delta's key.
extern HIDDEN uint64_t sites_peak_key;

void sites_init(void);
// In the child, publishes everything again. Call it after region_across_fork.
void sites_across_fork(enum fork_stage stage);

void sites_count_slowly(struct site_counters **counters, stack_id site, enum site_change change,
                        struct site_amount amount);
// Whether both have a current delta afterwards.
bool sites_make_current(struct site_counters **counters, stack_id one, stack_id other);
void sites_add_growth(struct site_counters *counters);

ALWAYS_INLINE void site_delta_add(struct site_counts *counts, struct region_site_delta *shown,
                                  enum site_change change, struct site_amount amount) {
  if (change == SITE_GUARDS) {
    store_relaxed(&shown->guarded_blocks, ++counts->guarded_blocks);
  } else if (change == SITE_ALLOCATES) {
    store_relaxed(&shown->allocations, counts->allocations += amount.blocks);
    store_relaxed(&shown->allocated_bytes, counts->allocated_bytes += amount.bytes);
    store_relaxed(&shown->live_bytes, counts->live_bytes += amount.bytes);
  } else {
    store_relaxed(&shown->frees, counts->frees += amount.blocks);
    store_relaxed(&shown->live_bytes, counts->live_bytes -= amount.bytes);
    store_relaxed(&shown->temporary_blocks,
                  counts->temporary_blocks += change == SITE_FREES_TEMPORARY ? amount.blocks : 0);
  }
}

ALWAYS_INLINE bool site_delta_is_current(const struct site_counters *counters, stack_id site) {
  return counters && counters->deltas[site % REGION_DELTAS_PER_THREAD].key ==
                         load_relaxed(&sites_peak_key) + site + 1;
}

// `site` is the stack that allocated the block. No allocator lock may be held. `place` is NULL for
// a thread that has no state.
ALWAYS_INLINE void sites_count(struct site_counters **place, stack_id site, enum site_change change,
                               struct site_amount amount) {
  struct site_counters *counters = place ? *place : NULL;
  size_t at = site % REGION_DELTAS_PER_THREAD;
  if (unlikely(!site_delta_is_current(counters, site))) {
    sites_count_slowly(place, site, change, amount);
    return;
  }
  site_delta_add(&counters->deltas[at].counts, &counters->shown[at], change, amount);
  if (change == SITE_ALLOCATES
          ? (counters->growth += (int64_t)amount.bytes) > counters->most_growth
          : (counters->growth -= (int64_t)amount.bytes) < -counters->most_growth)
    sites_add_growth(counters);
}

// The same for a free at one site and an allocation at another or the same, which move the
// process's total only once. Counting them apart would make a new peak each time, and so outdate
// every delta.
ALWAYS_INLINE void sites_count_resize(struct site_counters **place, stack_id from, stack_id to,
                                      enum site_change freeing, struct site_amount before,
                                      struct site_amount after) {
  if (unlikely(!site_delta_is_current(*place, from) || !site_delta_is_current(*place, to)) &&
      !sites_make_current(place, from, to)) {
    sites_count_slowly(place, from, freeing, before);
    sites_count_slowly(place, to, SITE_ALLOCATES, after);
    return;
  }
  struct site_counters *counters = *place;
  size_t old = from % REGION_DELTAS_PER_THREAD, new = to % REGION_DELTAS_PER_THREAD;
  site_delta_add(&counters->deltas[old].counts, &counters->shown[old], freeing, before);
  site_delta_add(&counters->deltas[new].counts, &counters->shown[new], SITE_ALLOCATES, after);
  counters->growth += (int64_t)(after.bytes - before.bytes);
  if (counters->growth > counters->most_growth || counters->growth < -counters->most_growth)
    sites_add_growth(counters);
}

// Brings the region's module table up to date.
void sites_publish_modules(void);
