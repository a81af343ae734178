#include "api/reentry.h"

#include <signal.h>
#include <sys/syscall.h>

struct postponed_free {
  struct postponed_free *next;
  void *pointer;
  struct claim claim;
  size_t size;
};

THREAD_LOCAL struct postponed_free *postponed_frees;

// A handler runs further down the stack, or on another. Otherwise one has left by longjmp.
bool reentry_confirm(uintptr_t frame) {
  enum { LEAST_SIGNAL_FRAME = 512 };
  stack_t alternate = {0};
  if (locks_held || frame + LEAST_SIGNAL_FRAME < busy_frame) return true;
  OS_CALL(SYS_sigaltstack, 0, &alternate);
  return alternate.ss_flags & SS_ONSTACK;
}

bool reentry_postpone(void *pointer, const struct claim *claim, size_t size) {
  struct postponed_free *entry = private_allocate(sizeof *entry);
  // A leak is better than a wait for our own lock.
  if (!entry) return locks_held > 0;
  *entry = (struct postponed_free){load_relaxed(&postponed_frees), pointer, *claim, size};
  while (!compare_and_swap(&postponed_frees, &entry->next, entry)) continue;
  return true;
}

void reentry_catch_up(void) {
  struct postponed_free *entry = __atomic_exchange_n(&postponed_frees, NULL, __ATOMIC_ACQ_REL);
  for (struct postponed_free *next; entry; entry = next) {
    next = entry->next;
    release_slowly(entry->pointer, &entry->claim, entry->size);
    private_free(entry);
  }
}
