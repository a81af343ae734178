#include "core/heap/housekeeping.h"

#include "base/hooks.h"
#include "base/os/os.h"
#include "core/heap/abandoned.h"
#include "core/heap/spare_huge.h"
#include "core/memory/purge.h"
#include "core/page/statistics.h"
#include "stats/region.h"

enum { SHORTEST_PERIOD = 100, ABANDONED_PER_PERIOD = 16 };

static void call_hook(struct thread *thread, bool force) {
  thread->beats++;
  deferred_free_hook *hook = load_acquire(&hooks.deferred_free);
  if (unlikely(hook) && !is_inside(IN_DEFERRED_FREE_HOOK))
    CALL_BACK(IN_DEFERRED_FREE_HOOK,
              hook(force, thread->beats, load_relaxed(&hooks.deferred_free_argument)));
}

static void collect_own(struct thread *thread) {
  heap_collect(&thread->heap);
  LIST_FOR_EACH (node, &thread->heaps) heap_collect(CONTAINER_OF(node, struct heap, node));
}

static void look_at_clock(struct thread *thread) {
  uint64_t now = thread->last_beat_at = os_milliseconds();
  if (now >= thread->collect_at) {
    // The first time, there has been no period to wait out.
    if (thread->collect_at) {
      collect_own(thread);
      spare_huge_release_all();
      region_trim_core();
    }
    thread->collect_at = now + max_size(options.purge_delay, SHORTEST_PERIOD);
  }
  if (purge_if_due(now)) {
    abandoned_collect(ABANDONED_PER_PERIOD);
    statistics_sample();
  }
  // Threads are mostly named early, and asking takes a system call. A program with one thread may
  // have a filter that allows none but glibc's.
  if (thread->beats > 1 && is_power_of_two(thread->beats) && floor_log2(thread->beats) % 3 == 0 &&
      !__libc_single_threaded)
    thread_publish_name(thread);
}

void housekeeping_beat(struct thread *thread) {
  call_hook(thread, false);
  if (load_relaxed(&thread->fired)) heap_hear_remote_frees(thread);
  look_at_clock(thread);
}

void housekeeping_collect(struct thread *thread, bool force) {
  if (thread) {
    call_hook(thread, force);
    collect_own(thread);
  }
  spare_huge_release_all();
  if (!force) return;
  for (struct segment_pool *pool = thread ? thread->pools : NULL; pool; pool = pool->next)
    pool_release_spare(pool);
  abandoned_collect(SIZE_MAX);
  purge_everything();
  arenas_unmap_empty();
  statistics_sample();
}
