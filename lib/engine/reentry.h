// The slow paths' way through a thread's gate.
//
// A signal handler may call the allocator while its thread is inside it. POSIX forbids that, but
// programs get away with it on glibc. Such a call touches neither the heap nor a lock: its blocks
// come from the private pool, and its frees wait until the interrupted call is done.
#pragma once

#include "engine/mismatch/mismatch.h"
#include "engine/threads.h"

struct postponed_free {
  struct postponed_free *next;
  void *pointer;
  struct claim claim;
  size_t size;
};

COLD bool reentry_confirm(uintptr_t frame);

// False if the block has to be freed at once after all.
COLD bool reentry_postpone(void *pointer, const struct claim *claim, size_t size);

ALWAYS_INLINE bool is_reentered(void) {
  bool busy = this_thread.gate && this_thread.gate->busy_frame > BUSY_CALLING_BACK;
  return unlikely(busy || this_thread.locks_held) &&
         reentry_confirm((uintptr_t)__builtin_dwarf_cfa());
}

// For a call that is not reentered. `thread` may be NULL. Returns what busy_end needs.
ALWAYS_INLINE uintptr_t busy_begin(struct thread *thread) {
  if (unlikely(!thread)) return 0;
  uintptr_t outer = thread->gate.busy_frame == BUSY_CALLING_BACK ? BUSY_CALLING_BACK : 0;
  store_relaxed(&thread->gate.busy_frame, (uintptr_t)__builtin_dwarf_cfa());
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
  if (unlikely(load_relaxed(&thread->gate.loan))) threads_recall_loan(thread);
  return outer;
}

// Release pairs with the acquire of a thread that borrows the heaps.
ALWAYS_INLINE void busy_end(struct thread *thread, uintptr_t outer) {
  if (likely(thread)) store_release(&thread->gate.busy_frame, outer);
}
