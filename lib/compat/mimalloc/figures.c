#include "compat/mimalloc/figures.h"

#include "base/os/os.h"
#include "base/os/proc.h"

#include "engine/census.h"
#include "engine/start.h"
#include "stats/region.h"

#include <sys/resource.h>

enum { THOUSAND = 1000, MILLION = 1000000 };

static size_t peak_committed;

static size_t milliseconds_in(struct timeval time) {
  return (size_t)(time.tv_sec * THOUSAND + time.tv_usec / THOUSAND);
}

struct process_facts mi_facts_from(const struct statistics *now) {
  struct rusage usage = {0};
  OS_CALL(SYS_getrusage, RUSAGE_SELF, &usage);
  uint64_t time = os_wall_nanoseconds();
  struct process_facts facts = {
      .elapsed = (time - min_size(time, region_process->started_ns)) / MILLION,
      .user = milliseconds_in(usage.ru_utime),
      .system = milliseconds_in(usage.ru_stime),
      .resident = proc_resident().bytes,
      .committed = now->active_bytes + now->dirty_bytes + now->metadata_bytes,
      .faults = (size_t)usage.ru_majflt};
  facts.peak_resident = max_size((size_t)usage.ru_maxrss * KiB, facts.resident);
  facts.peak_committed =
      max_size(max_size(facts.committed, now->peak_live_bytes), load_relaxed(&peak_committed));
  store_relaxed(&peak_committed, facts.peak_committed);
  return facts;
}

EXPORT void mi_process_info(size_t *elapsed, size_t *user, size_t *system, size_t *resident,
                            size_t *peak_resident, size_t *committed, size_t *most_committed,
                            size_t *faults) {
  struct statistics now = library_statistics();
  struct process_facts facts = mi_facts_from(&now);
  if (elapsed) *elapsed = facts.elapsed;
  if (user) *user = facts.user;
  if (system) *system = facts.system;
  if (resident) *resident = facts.resident;
  if (peak_resident) *peak_resident = facts.peak_resident;
  if (committed) *committed = facts.committed;
  if (most_committed) *most_committed = facts.peak_committed;
  if (faults) *faults = facts.faults;
}

static bool add_up(const struct area *area, void *block, size_t size, void *context) {
  struct statistics *sum = context;
  if (!block) {
    sum->reserved_bytes += area->slots * area->slot_size;
    sum->active_bytes += area->touched_slots * area->slot_size;
    return true;
  }
  sum->allocations = ++sum->live_blocks;
  sum->peak_live_bytes = sum->live_bytes += size;
  return true;
}

struct statistics mi_figures_of_heap(const struct hw_heap *handle, const char *function) {
  struct statistics sum = {0};
  if (!handle) handle = mi_main_heap();
  const struct heap *heap = heaps_resolve(handle, function);
  if (handle == &each_threads_own)
    census_visit(mi_is_in_heap, handle, true, add_up, &sum);
  else if (heap)
    heaps_visit(heap, true, add_up, &sum);
  return sum;
}

struct statistics mi_figures_of_subprocess(const struct hw_heap *subprocess) {
  struct statistics sum = {0};
  if (!shared_heap_at(subprocess)) return library_statistics();
  census_visit(mi_is_in_subprocess, subprocess, true, add_up, &sum);
  return sum;
}

struct statistics mi_figures_of_thread(void) {
  struct statistics sum = {0};
  struct thread *thread = heaps_thread();
  if (!thread) return sum;
  heap_visit(&thread->heap, true, add_up, &sum);
  LIST_FOR_EACH (node, &thread->heaps) {
    const struct heap *heap = CONTAINER_OF(node, struct heap, node);
    if (heap->handle) heap_visit(heap, true, add_up, &sum);
  }
  return sum;
}
