#include "base/lock.h"

#include "base/os.h"

#include <linux/futex.h>
#include <sys/syscall.h>

enum { SPINS_BEFORE_SLEEP = 64 };

THREAD_LOCAL int locks_held;

static void relax_processor(void) {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  __asm__ volatile("yield");
#endif
}

void lock_wait(struct lock *lock) {
  for (int spin = 0; spin < SPINS_BEFORE_SLEEP; spin++) {
    relax_processor();
    if (load_relaxed(&lock->state) == LOCK_FREE && lock_take_if_free(lock)) return;
  }
  // Acquire pairs with the release in lock_release.
  while (__atomic_exchange_n(&lock->state, LOCK_CONTENDED, __ATOMIC_ACQUIRE) != LOCK_FREE)
    OS_CALL(SYS_futex, &lock->state, FUTEX_WAIT_PRIVATE, LOCK_CONTENDED, 0);
}

void lock_wake(struct lock *lock) { OS_CALL(SYS_futex, &lock->state, FUTEX_WAKE_PRIVATE, 1); }
