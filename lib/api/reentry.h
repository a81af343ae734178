// A signal handler that calls the allocator while its thread is inside it. POSIX forbids that, but
// programs get away with it on glibc. Such a call touches neither the heap nor a lock: its blocks
// come from the private pool, and its frees wait until the interrupted call is done.
#pragma once

#include "api/dispatch.h"

struct postponed_free;
extern HIDDEN THREAD_LOCAL struct postponed_free *postponed_frees;

COLD bool reentry_confirm(uintptr_t frame);
COLD void reentry_catch_up(void);
// False if the block has to be freed at once after all.
COLD bool reentry_postpone(void *pointer, const struct claim *claim, size_t size);

ALWAYS_INLINE bool is_reentered(void) {
  return unlikely(busy_frame || locks_held) && reentry_confirm((uintptr_t)__builtin_dwarf_cfa());
}

// These two bracket the work on the heap.
ALWAYS_INLINE void busy_begin(void) {
  busy_frame = (uintptr_t)__builtin_dwarf_cfa();
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
}

ALWAYS_INLINE void busy_end(void) {
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
  busy_frame = 0;
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
  if (unlikely(postponed_frees)) reentry_catch_up();
}
