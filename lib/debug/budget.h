// The time that guards and seals may take: a first allowance, and then a share of the time that
// passes. Threads may race for it, and then overspend a little.
#pragma once

#include "base/options.h"
#include "base/os/os.h"

struct budget {
  int64_t most; // nanoseconds
  int64_t per_mille;
  int64_t left;        // may be negative
  uint64_t counted_at; // milliseconds
};

static inline struct budget budget_of(int64_t milliseconds, int64_t per_mille) {
  int64_t most = milliseconds * 1000000 * options.auto_guard_effort;
  return (struct budget){most, per_mille * options.auto_guard_effort, most, os_milliseconds()};
}

// Debt is bounded, so that one big cost is not paid off for ever.
static inline void budget_spend(struct budget *budget, int64_t nanoseconds) {
  int64_t left = load_relaxed(&budget->left) - nanoseconds;
  store_relaxed(&budget->left, left < -budget->most ? -budget->most : left);
}

// Spends it only if `reserve` percent of the allowance is left afterwards.
static inline bool budget_try(struct budget *budget, int64_t nanoseconds, int64_t reserve) {
  uint64_t now = os_milliseconds(), before = load_relaxed(&budget->counted_at);
  int64_t left = load_relaxed(&budget->left);
  if (now > before && compare_and_swap(&budget->counted_at, &before, now)) {
    left += (int64_t)(now - before) * 1000 * budget->per_mille;
    store_relaxed(&budget->left, left = left > budget->most ? budget->most : left);
  }
  // What costs much of the allowance may go into debt, or it would never have its turn.
  int64_t needed = nanoseconds < budget->most / 16 ? nanoseconds : budget->most / 16;
  if (left - needed < budget->most / 100 * reserve) return false;
  budget_spend(budget, nanoseconds);
  return true;
}
