// Serves what libc and libunwind allocate on the library's behalf, so that it is not counted as
// the program's and does not depend on the state of the heap. The pool is a global, and thereby a
// root of the leak check.
#pragma once

#include "base/compiler.h"

#define PRIVATE_POOL_BYTES (256 * KiB)

extern HIDDEN char private_pool[PRIVATE_POOL_BYTES];
extern HIDDEN THREAD_LOCAL unsigned private_depth;
// malloc's fast path serves only sizes below this. It is 0 in a thread that has no heap yet.
extern HIDDEN THREAD_LOCAL size_t fast_size_limit;
// While this thread works on the heap, the frame of the call that does; else 0.
extern HIDDEN THREAD_LOCAL uintptr_t busy_frame;

// Runs a callback of the program's, at a point where it may use the heap.
#define CALL_BACK(call)                                                                            \
  do {                                                                                             \
    uintptr_t outer_frame = busy_frame;                                                            \
    busy_frame = 0;                                                                                \
    call;                                                                                          \
    busy_frame = outer_frame;                                                                      \
  } while (0)

// Between these two, which nest, this thread's allocations come from the pool and libc calls are
// not checked. Pass to the second what the first returned.
static inline size_t private_calls_begin(void) {
  size_t resumed = fast_size_limit;
  fast_size_limit = 0;
  private_depth++;
  return resumed;
}

static inline void private_calls_end(size_t resumed) {
  private_depth--;
  fast_size_limit = resumed;
}

static inline bool private_pool_owns(const void *pointer) {
  return (uintptr_t)pointer - (uintptr_t)private_pool < PRIVATE_POOL_BYTES;
}

// Zeroed and 16-byte aligned; NULL when the pool is used up. Takes no lock.
void *private_allocate(size_t size);
void private_free(void *block);
size_t private_size(const void *block);
