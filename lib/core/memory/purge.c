#include "core/memory/purge.h"

#include "base/meta.h"
#include "base/options.h"
#include "core/memory/footprint.h"
#include "core/memory/segment.h"

// Dirty memory may reach 1/ACTIVE_PER_DIRTY of the active, or the allowance if that is more. The
// allowance doubles when a program keeps asking again for what was just purged.
#define LEAST_ALLOWANCE (16 * MiB)
#define MOST_ALLOWANCE (128 * MiB)
enum { ACTIVE_PER_DIRTY = 8 };

static struct lock lock;
static size_t allowance = LEAST_ALLOWANCE;
static uint64_t due_at;
static size_t least_active = SIZE_MAX; // at a purge for the budget, since the last timed one

static void purge(struct purge_order order) {
  arenas_purge(&order);
  segments_purge(&order);
}

static size_t budget(void) {
  if (options.purge_delay == 0) return 0;
  return max_size(load_relaxed(&allowance),
                  load_relaxed(&footprint.active_bytes) / ACTIVE_PER_DIRTY);
}

static bool is_over_budget(void) { return load_relaxed(&footprint.dirty_bytes) > budget(); }

void purge_if_over_budget(void) {
  if (likely(!is_over_budget()) || !lock_try(&lock)) return;
  size_t active = load_relaxed(&footprint.active_bytes);
  // Going over again with no less in use than before means that the heap has grown back.
  if (active >= least_active) store_relaxed(&allowance, min_size(2 * allowance, MOST_ALLOWANCE));
  least_active = active;
  if (is_over_budget()) {
    size_t keep = budget() / 4 * 3;
    purge((struct purge_order){.stale_only = true, .keep_bytes = keep});
    purge((struct purge_order){.keep_bytes = keep});
  }
  lock_release(&lock);
}

bool purge_if_due(uint64_t now) {
  if (now < load_relaxed(&due_at) || !lock_try(&lock)) return false;
  enum { SHORTEST_PERIOD = 10 };
  // After a long quiet, even what was freed last has waited long enough.
  bool overdue = due_at && now >= due_at + options.purge_delay;
  store_relaxed(&due_at, now + max_size(options.purge_delay, SHORTEST_PERIOD));
  size_t purged = load_relaxed(&footprint.purged_bytes);
  purge((struct purge_order){.stale_only = !overdue, .age = true});
  purged = load_relaxed(&footprint.purged_bytes) - purged;
  store_relaxed(&allowance, max_size(allowance - min_size(purged, allowance), LEAST_ALLOWANCE));
  least_active = SIZE_MAX;
  lock_release(&lock);
  return true;
}

void purge_everything(void) {
  purge((struct purge_order){0});
  meta_purge();
}

void purge_across_fork(enum fork_stage stage) { lock_across_fork(&lock, stage); }
