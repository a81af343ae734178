// Secure mode's heap profile. A thread's allocations, laid end to end, are cut into strata of
// options.profile_bytes, and one byte of each is sampled at random. So a sample stands for a
// stratum, whatever the pattern of sizes, and the estimates have no bias.
#pragma once

#include "core/heap/thread.h"
#include "stats/sites.h"

void profile_begin(struct thread *thread);

// Counts bytes that are being allocated, and returns the weight of their block: 0 if it is no
// sample.
unsigned profile_weigh(struct thread *thread, size_t bytes);

// The weight of a block that has grown where it is.
unsigned profile_weigh_growth(struct thread *thread, unsigned weight, size_t old_size, size_t size);

// What a recorded block counts for at its site.
ALWAYS_INLINE struct site_amount profile_amount(unsigned weight, size_t size) {
  if (weight == WEIGHT_EXACT) return (struct site_amount){1, size};
  size_t bytes = weight * options.profile_bytes;
  return (struct site_amount){(bytes + size / 2) / max_size(size, 1), bytes};
}
