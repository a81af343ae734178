// Sets the library up, at the first call or in its constructor, whichever comes first.
#pragma once

#include "core/page/statistics.h"
#include "engine/threads.h"

extern HIDDEN bool library_started;

void library_start(void);

// Until this returns, `options` is all zeros.
static inline void library_ensure_started(void) {
  // Acquire pairs with the store in library_start.
  if (unlikely(!load_acquire(&library_started))) library_start();
}

// The calling thread's state, made if need be. NULL when out of memory.
static inline struct thread *thread_ensure(void) {
  if (likely(this_thread.state)) return this_thread.state;
  library_ensure_started();
  return thread_begin();
}

// Both start the library if need be. The second is like region_dump.
struct statistics library_statistics(void);
long library_save_snapshot(const char *pattern, enum region_cause cause);
