// A futex lock that is ready when zeroed. docs/architecture.md gives the lock order.
#pragma once

#include "base/compiler.h"

enum { LOCK_FREE, LOCK_HELD, LOCK_CONTENDED };

struct lock {
  uint32_t state;
};

// Each module with locks has one function that takes this, called around fork().
enum fork_stage { FORK_PREPARE, FORK_PARENT, FORK_CHILD };

void lock_wait(struct lock *lock);
void lock_wake(struct lock *lock);

static inline bool lock_try(struct lock *lock) {
  uint32_t expected = LOCK_FREE;
  return compare_and_swap(&lock->state, &expected, LOCK_HELD);
}

static inline void lock_acquire(struct lock *lock) {
  if (unlikely(!lock_try(lock))) lock_wait(lock);
}

static inline void lock_release(struct lock *lock) {
  // Release pairs with the acquire in lock_try and lock_wait.
  if (unlikely(__atomic_exchange_n(&lock->state, LOCK_FREE, __ATOMIC_RELEASE) == LOCK_CONTENDED))
    lock_wake(lock);
}

// Holds the lock across fork(), so that the child finds whole what it protects.
static inline void lock_across_fork(struct lock *lock, enum fork_stage stage) {
  if (stage == FORK_PREPARE)
    lock_acquire(lock);
  else
    lock_release(lock);
}
