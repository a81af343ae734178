// A budget that is earned by counting and not by the clock, so that a loaded machine checks the
// same blocks as an idle one. Threads may race for it, and then overspend a little.
#pragma once

#include "base/compiler.h"

// Zeroed, it is full.
struct credit {
  int64_t used; // never negative
};

static inline void credit_spend(struct credit *credit, int64_t amount) {
  store_relaxed(&credit->used, load_relaxed(&credit->used) + amount);
}

static inline void credit_earn(struct credit *credit, int64_t amount) {
  int64_t used = load_relaxed(&credit->used);
  if (used > 0) store_relaxed(&credit->used, used > amount ? used - amount : 0);
}

// Whether more than `reserve` percent of `most` is left.
static inline bool credit_exceeds(const struct credit *credit, int64_t most, size_t reserve) {
  return load_relaxed(&credit->used) * 100 < most * (100 - (int64_t)reserve);
}
