// The ways in from every public function: a fast path, and behind it one that goes by the mode.
#pragma once

#include "core/heap/plain.h"
#include "core/page/request.h"
#include "engine/mismatch/mismatch.h"

// `heap` is NULL for the thread's default. Returns NULL and sets errno to ENOMEM on failure;
// otherwise errno is kept, here and below.
void *allocate_in(struct heap *heap, const struct request *request);
void *allocate_unaligned(size_t size, enum family family);

ALWAYS_INLINE void *allocate_quickly(size_t size, enum family family) {
  return likely(size < this_thread.fast_size_limit)
             ? plain_allocate_small(this_thread.default_heap, size, family)
             : NULL;
}

ALWAYS_INLINE void *allocate(size_t size, enum family family) {
  void *block = allocate_quickly(size, family);
  return likely(block) ? block : allocate_unaligned(size, family);
}

// `size` is SIZE_UNKNOWN unless the caller gave one. `pointer` may be NULL.
void release_slowly(void *pointer, const struct claim *claim, size_t size);

// `claim` is a constant.
ALWAYS_INLINE void release(void *pointer, const struct claim *claim) {
  struct plain_block block;
  if (likely(plain_find_own((uintptr_t)pointer, claim->family, &block)))
    plain_free_own(&block, claim->family);
  else
    release_slowly(pointer, claim, SIZE_UNKNOWN);
}

ALWAYS_INLINE void release_sized(void *pointer, const struct claim *claim, size_t size) {
  struct plain_block block;
  if (likely(plain_find_own((uintptr_t)pointer, claim->family, &block)) &&
      (!SECURE || likely(size == block.size)))
    plain_free_own(&block, claim->family);
  else
    release_slowly(pointer, claim, size);
}

// The fast path of realloc. NULL means that it has done nothing.
ALWAYS_INLINE void *reallocate_quickly(void *pointer, size_t size) {
  struct plain_block block;
  if (unlikely(!plain_find_own((uintptr_t)pointer, FAMILY_MALLOC, &block))) return NULL;
  if (plain_fits(block.slot_size, size)) {
    plain_resize_own(&block, size);
    return pointer;
  }
  void *moved = allocate_quickly(size, FAMILY_MALLOC);
  if (unlikely(!moved)) return NULL;
  copy_bytes(moved, pointer, min_size(size, block.size));
  plain_free_own(&block, FAMILY_MALLOC);
  return moved;
}

// Like realloc, but a size of 0 is a size like any other. `request->zeroed` applies to the growth.
void *reallocate(struct heap *heap, void *pointer, const struct request *request,
                 const char *function);
// Changes the size of a live block if that can be done where it is.
bool resize_in_place(void *pointer, size_t size, const char *function);

// The size that was asked for; 0 for NULL, or for anything but the start of a live block.
size_t requested_size(const void *pointer);
