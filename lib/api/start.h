// Sets the library up, at the first call or in its constructor, whichever comes first.
#pragma once

#include "core/thread.h"

extern HIDDEN bool library_started;

void library_start(void);

// Until this returns, `options` is all zeros.
static inline void library_ensure_started(void) {
  // Acquire pairs with the store in library_start.
  if (unlikely(!load_acquire(&library_started))) library_start();
}

// The calling thread's state, made if need be. NULL when out of memory.
static inline struct thread *thread_ensure(void) {
  if (likely(current_thread)) return current_thread;
  library_ensure_started();
  return thread_begin();
}
