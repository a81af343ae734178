// jemalloc's size classes: 8, then 16 bytes apart up to 128, then four per doubling. Its functions
// promise the whole class, so a block of theirs is made with that size and has its canary after it.
#pragma once

#include "base/compiler.h"

enum {
  JE_TINY = 8,
  JE_QUANTUM = 16,
  JE_PAGE = 4096,
  JE_LEAST_LARGE = 4 * JE_PAGE,
  JE_SMALL_CLASSES = 36,
  JE_LARGE_CLASSES = 196,
};
#define JE_LARGEST ((size_t)7 << 60)

// `index` counts through the small classes and on through the large.
static inline size_t je_class_at(size_t index) {
  if (index <= 4) return index == 0 ? JE_TINY : index * JE_QUANTUM;
  return (5 + (index - 5) % 4) * JE_QUANTUM << (index - 5) / 4;
}

// `size` is at most JE_LARGEST.
static inline size_t je_class_of(size_t size) {
  if (size <= JE_TINY) return JE_TINY;
  return align_up(size, max_size(JE_QUANTUM, (size_t)1 << (floor_log2(size - 1) - 2)));
}

// 0 if there is no such class.
static inline size_t je_aligned_class_of(size_t size, size_t alignment) {
  if (size > JE_LARGEST || alignment > JE_LARGEST) return 0;
  if (alignment <= JE_PAGE && size < JE_LEAST_LARGE)
    return je_class_of(align_up(max_size(size, 1), alignment));
  return je_class_of(max_size(size, JE_LEAST_LARGE));
}
