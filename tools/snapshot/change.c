// Rates and growth.
#include "snapshot/clock.h"
#include "snapshot/summary.h"

static const struct usage nothing;

// Counters that are read while they move between records can seem to step back.
static double rate(uint64_t now, uint64_t then, uint64_t elapsed_ns) {
  return elapsed_ns == 0 ? 0 : (double)excess(now, then) * NS_PER_SECOND / (double)elapsed_ns;
}

static void measure_usage_rates(struct usage *now, const struct usage *then, uint64_t elapsed_ns) {
  now->allocation_rate = rate(now->allocations, then->allocations, elapsed_ns);
  now->free_rate = rate(now->frees, then->frees, elapsed_ns);
}

static const struct usage *site_usage(const struct summary *summary, size_t index) {
  return index < summary->sites.count ? &summary->sites.items[index].usage : &nothing;
}

void measure_rates(struct summary *now, const struct summary *then, uint64_t elapsed_ns) {
  static const struct summary start;
  static const struct thread_row new_thread;
  if (!then) {
    then = &start;
    elapsed_ns = now->process.uptime_ns;
  }
  measure_usage_rates(&now->totals.usage, &then->totals.usage, elapsed_ns);
  for (size_t i = 0; i < REGION_CLASSES; i++)
    measure_usage_rates(&now->classes[i].usage, &then->classes[i].usage, elapsed_ns);
  for (size_t i = 0; i < now->sites.count; i++)
    measure_usage_rates(&now->sites.items[i].usage, site_usage(then, i), elapsed_ns);
  for (size_t i = 0; i < now->threads.count; i++) {
    struct thread_row *thread = &now->threads.items[i];
    const struct thread_row *before = find_thread(then, thread->tid);
    if (!before) before = &new_thread;
    measure_usage_rates(&thread->usage, &before->usage, elapsed_ns);
    thread->remote_free_rate = rate(thread->remote_frees, before->remote_frees, elapsed_ns);
  }
}

void measure_usage_growth(struct usage *now, const struct usage *then) {
  bool counted = now->live_blocks != UNKNOWN && then->live_blocks != UNKNOWN;
  now->growth_blocks = counted ? (int64_t)(now->live_blocks - then->live_blocks) : 0;
  now->growth_bytes = (int64_t)(now->live_bytes - then->live_bytes);
}

void measure_growth(struct summary *now, const struct summary *then) {
  measure_usage_growth(&now->totals.usage, &then->totals.usage);
  for (size_t i = 0; i < REGION_CLASSES; i++)
    measure_usage_growth(&now->classes[i].usage, &then->classes[i].usage);
  for (size_t i = 0; i < now->sites.count; i++)
    measure_usage_growth(&now->sites.items[i].usage, site_usage(then, i));
}
