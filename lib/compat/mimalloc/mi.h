// What the files of mimalloc's interface share. Its mi_heap_t is our struct hw_heap, and all its
// blocks are of malloc's family.
#pragma once

#include "engine/heaps.h"

// The members of mi_option_t that we act on.
enum { MI_OPTION_SHOW_ERRORS, MI_OPTION_SHOW_STATS, MI_OPTION_VERBOSE };

bool mi_option_is_on(int option);
bool mi_wants_stats_at_exit(void);

// Tells the program's error function of a request that cannot be met. Sets errno; returns NULL.
COLD void *mi_refuse(size_t size);

// A product that overflows is too large like any other.
static inline size_t mi_product(size_t count, size_t size) {
  size_t product;
  return __builtin_mul_overflow(count, size, &product) ? SIZE_MAX : product;
}

// Resizes `pointer`, or allocates if that is NULL. `heap` is NULL for the default. The alignment
// need not be valid, and the offset need not be below it. Sets errno on failure.
void *mi_serve(struct heap *heap, void *pointer, struct request request, const char *function);

// The first block goes the slow way, which sets the flag.
ALWAYS_INLINE void *mi_allocate_quickly(struct heap *heap, size_t size) {
  return likely(load_relaxed(&delete_takes_malloc)) ? heaps_allocate_quickly(heap, size) : NULL;
}

ALWAYS_INLINE void *mi_allocate(struct heap *heap, size_t size) {
  void *block = mi_allocate_quickly(heap, size);
  return likely(block) ? block : mi_serve(heap, NULL, (struct request){.size = size}, NULL);
}

void mi_release_slowly(void *pointer, size_t size, const char *function);

// Takes a block of any family. `size` is the least that it must have.
ALWAYS_INLINE void mi_release(void *pointer, size_t size, const char *function) {
  if (unlikely(!release_quickly(pointer, FAMILY_MALLOC, size, SIZE_MAX)))
    mi_release_slowly(pointer, size, function);
}
