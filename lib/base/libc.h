// libc's own memset and memcpy. The library exports checked functions of the same names, which
// would refuse its work on canaries and freed blocks.
#pragma once

#include "base/compiler.h"

extern HIDDEN void *(*unchecked_memset)(void *to, int byte, size_t size);
extern HIDDEN void *(*unchecked_memcpy)(void *to, const void *from, size_t size);

// Until this is called, both are slow loops. It calls dlsym.
void libc_resolve(void);

static inline void fill_bytes(uintptr_t start, uint8_t byte, size_t size) {
  load_relaxed (&unchecked_memset)((void *)start, byte, size);
}

static inline void copy_bytes(void *to, const void *from, size_t size) {
  load_relaxed (&unchecked_memcpy)(to, from, size);
}
