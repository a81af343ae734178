// A signal handler that calls the allocator while its thread is inside it. POSIX forbids that, but
// programs get away with it on glibc. Such a call touches neither the heap nor a lock: its blocks
// come from the private pool, and its frees wait until the interrupted call is done.
#pragma once

#include "engine/mismatch/mismatch.h"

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
  return unlikely(this_thread.busy_frame || this_thread.locks_held) &&
         reentry_confirm((uintptr_t)__builtin_dwarf_cfa());
}
