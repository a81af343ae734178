#include "base/libc.h"

#include <dlfcn.h>

// Volatile, or the compiler would turn these loops into the very calls that they stand in for.
static void *early_memset(void *to, int byte, size_t size) {
  for (size_t i = 0; i < size; i++) ((volatile uint8_t *)to)[i] = (uint8_t)byte;
  return to;
}

static void *early_memcpy(void *to, const void *from, size_t size) {
  for (size_t i = 0; i < size; i++) ((volatile uint8_t *)to)[i] = ((const uint8_t *)from)[i];
  return to;
}

void *(*unchecked_memset)(void *, int, size_t) = early_memset;
void *(*unchecked_memcpy)(void *, const void *, size_t) = early_memcpy;

void libc_resolve(void) {
  void *(*set)(void *, int, size_t) = dlsym(RTLD_NEXT, "memset");
  void *(*copy)(void *, const void *, size_t) = dlsym(RTLD_NEXT, "memcpy");
  if (set) store_relaxed(&unchecked_memset, set);
  if (copy) store_relaxed(&unchecked_memcpy, copy);
}
