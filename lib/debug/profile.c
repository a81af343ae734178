#include "debug/profile.h"

#include "debug/thread.h"

static void draw_next(struct debug_thread *debug) {
  size_t offset = random_quick(&debug->core.quick_random) % options.profile_bytes;
  debug->until_profiled += debug->after_sample + offset + 1;
  debug->after_sample = options.profile_bytes - offset - 1;
}

void profile_begin(struct thread *thread) {
  struct debug_thread *debug = debug_of(thread);
  bool samples = keeps_sites() && !debugging();
  debug->after_sample = 0;
  debug->until_profiled = samples ? 0 : SIZE_MAX;
  if (samples) draw_next(debug);
}

unsigned profile_weigh(struct thread *thread, size_t bytes) {
  struct debug_thread *debug = debug_of(thread);
  if (!keeps_sites()) return 0;
  if (debugging() || bytes >= options.profile_bytes) return WEIGHT_EXACT;
  // Less than a stratum meets two at most.
  unsigned weight = 0;
  for (; debug->until_profiled <= bytes; weight++) draw_next(debug);
  debug->until_profiled -= bytes;
  return weight;
}

unsigned profile_weigh_growth(struct thread *thread, unsigned weight, size_t old_size,
                              size_t size) {
  if (weight == WEIGHT_EXACT || size <= old_size) return weight;
  if (size >= options.profile_bytes) return profile_weigh(thread, size);
  return (unsigned)min_size(weight + profile_weigh(thread, size - old_size), WEIGHT_EXACT - 1);
}
