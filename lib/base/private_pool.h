// Serves what libc allocates inside IN_PRIVATE_CALL, so that it is not counted as
// the program's and does not depend on the state of the heap. The pool is a global, and thereby a
// root of the leak check.
#pragma once

#include "base/compiler.h"

#define PRIVATE_POOL_BYTES (256 * KiB)

extern HIDDEN char private_pool[PRIVATE_POOL_BYTES];

static inline bool private_pool_owns(const void *pointer) {
  return (uintptr_t)pointer - (uintptr_t)private_pool < PRIVATE_POOL_BYTES;
}

// Zeroed and 16-byte aligned; NULL when the pool is used up. Takes no lock.
void *private_allocate(size_t size);
void private_free(void *block);
size_t private_size(const void *block);
