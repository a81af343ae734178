#include "base/lock.h"

#include "base/arch/arch.h"
#include "base/os/os.h"

#include <linux/futex.h>

enum { SPINS_BEFORE_SLEEP = 64 };

void lock_wait(struct lock *lock) {
  for (int spin = 0; spin < SPINS_BEFORE_SLEEP; spin++) {
    arch_relax();
    if (load_relaxed(&lock->state) == LOCK_FREE && lock_take_if_free(lock)) return;
  }
  // Acquire pairs with the release in lock_release.
  while (__atomic_exchange_n(&lock->state, LOCK_CONTENDED, __ATOMIC_ACQUIRE) != LOCK_FREE)
    OS_CALL(SYS_futex, &lock->state, FUTEX_WAIT_PRIVATE, LOCK_CONTENDED, 0);
}

void lock_wake(struct lock *lock) { OS_CALL(SYS_futex, &lock->state, FUTEX_WAKE_PRIVATE, 1); }

void process_lock_acquire(struct process_lock *lock) {
  uint32_t process = os_process_id();
  while (__atomic_exchange_n(&lock->holder, process, __ATOMIC_ACQUIRE) == process) os_nap();
}
