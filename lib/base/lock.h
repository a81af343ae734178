// A futex lock that is ready when zeroed. docs/architecture.md gives the lock order.
#pragma once

#include "base/assert.h"
#include "base/context.h"
#include "base/os/signals.h"

enum { LOCK_FREE, LOCK_HELD, LOCK_CONTENDED };

struct lock {
  uint32_t state;
};

// Each module with locks has one function that takes this, called around fork().
enum fork_stage { FORK_PREPARE, FORK_PARENT, FORK_CHILD };

void lock_wait(struct lock *lock);
void lock_wake(struct lock *lock);

// If a call from the program finds any held, it comes from a signal handler, and must take none.
static inline void count_locks(int change) {
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
  this_thread.locks_held += change;
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
}

static inline bool lock_take_if_free(struct lock *lock) {
  uint32_t expected = LOCK_FREE;
  return compare_and_swap(&lock->state, &expected, LOCK_HELD);
}

static inline bool lock_try(struct lock *lock) {
  count_locks(1);
  if (lock_take_if_free(lock)) return true;
  count_locks(-1);
  return false;
}

static inline void lock_acquire(struct lock *lock) {
  count_locks(1);
  if (unlikely(!lock_take_if_free(lock))) lock_wait(lock);
}

static inline bool lock_is_held(const struct lock *lock) {
  return load_relaxed(&lock->state) != LOCK_FREE;
}

static inline void lock_release(struct lock *lock) {
  ASSERT(this_thread.locks_held > 0);
  // Release pairs with the acquire in lock_take_if_free and lock_wait.
  if (unlikely(__atomic_exchange_n(&lock->state, LOCK_FREE, __ATOMIC_RELEASE) == LOCK_CONTENDED))
    lock_wake(lock);
  count_locks(-1);
}

// Holds the lock across fork(), so that the child finds whole what it protects. A thread that is
// alone need not, which spares both processes a copy of the lock's page.
static inline void lock_across_fork(struct lock *lock, enum fork_stage stage) {
  if (this_thread.fork.is_alone) return;
  if (stage == FORK_PREPARE)
    lock_acquire(lock);
  else
    lock_release(lock);
}

// A lock that a forked child finds free, since it holds the id of the process that took it.
struct process_lock {
  uint32_t holder;
};

void process_lock_acquire(struct process_lock *lock);
// Release pairs with the exchange in process_lock_acquire.
static inline void process_lock_release(struct process_lock *lock) {
  store_release(&lock->holder, 0);
}

// For a lock that signal handlers take too. Returns the mask to be restored.
static inline uint64_t lock_without_signals(struct lock *lock) {
  uint64_t before = signals_mask(SIG_SETMASK, UINT64_MAX);
  lock_acquire(lock);
  return before;
}

static inline void unlock_with_signals(struct lock *lock, uint64_t mask) {
  lock_release(lock);
  signals_mask(SIG_SETMASK, mask);
}
