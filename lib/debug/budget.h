// The time that guards and seals may take: a first allowance, and then a share of the time that
// passes. Threads may race for it, and then overspend a little.
#pragma once

#include "base/options.h"
#include "base/os/os.h"

struct budget {
  int64_t most; // nanoseconds
  int64_t full; // what `most` rises to, by a share of the time that passes
  int64_t per_mille;
  int64_t left;        // may be negative
  uint64_t counted_at; // milliseconds
};

static inline struct budget budget_of(int64_t milliseconds, int64_t per_mille) {
  int64_t most = milliseconds * 1000000 * options.auto_guard_effort;
  return (struct budget){most, most, per_mille * options.auto_guard_effort, most,
                         os_milliseconds()};
}

// For a process that may be over in a moment, and has no other thread yet.
static inline void budget_start_small(struct budget *budget, int64_t nanoseconds) {
  nanoseconds *= options.auto_guard_effort;
  if (budget->most > nanoseconds) budget->most = nanoseconds;
  if (budget->left > nanoseconds) budget->left = nanoseconds;
}

// The same.
static inline void budget_empty(struct budget *budget) {
  budget->left = 0;
  budget->counted_at = os_milliseconds();
}

// Debt is bounded, so that one big cost is not paid off for ever.
static inline void budget_spend(struct budget *budget, int64_t nanoseconds) {
  int64_t left = load_relaxed(&budget->left) - nanoseconds, most = load_relaxed(&budget->most);
  store_relaxed(&budget->left, left < -most ? -most : left);
}

static inline void budget_earn(struct budget *budget) {
  enum { RISE = 6 }; // times as fast as it is refilled
  uint64_t now = os_milliseconds(), before = load_relaxed(&budget->counted_at);
  if (now <= before || !compare_and_swap(&budget->counted_at, &before, now)) return;
  int64_t earned = (int64_t)(now - before) * 1000 * budget->per_mille,
          most = load_relaxed(&budget->most);
  int64_t rise = earned * RISE < budget->full - most ? earned * RISE : budget->full - most;
  int64_t left = load_relaxed(&budget->left) + earned + rise;
  store_relaxed(&budget->most, most += rise);
  store_relaxed(&budget->left, left > most ? most : left);
}

// Whether `reserve` percent of the allowance would be left afterwards.
static inline bool budget_has(struct budget *budget, int64_t nanoseconds, int64_t reserve) {
  budget_earn(budget);
  int64_t most = load_relaxed(&budget->most);
  // What costs much of the allowance may go into debt, or it would never have its turn.
  int64_t needed = nanoseconds < most / 16 ? nanoseconds : most / 16;
  return load_relaxed(&budget->left) - needed >= most / 100 * reserve;
}

static inline bool budget_try(struct budget *budget, int64_t nanoseconds, int64_t reserve) {
  if (!budget_has(budget, nanoseconds, reserve)) return false;
  budget_spend(budget, nanoseconds);
  return true;
}
