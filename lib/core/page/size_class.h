// Slot sizes: 16 bytes apart up to 128, then four per doubling. Classes count from 1.
#pragma once

#include "base/assert.h"

enum {
  MIN_ALIGNMENT = 16,
  LINEAR_SIZE_CLASSES = 8,
  SIZE_CLASS_COUNT = 44,
  LARGEST_SLOT = 65536,
};

// 1 <= size <= LARGEST_SLOT. A multiple of a power of two gets a slot that is a multiple of it too.
static inline unsigned size_class_of(size_t size) {
  ASSERT(size - 1 < LARGEST_SLOT);
  if (size <= (size_t)LINEAR_SIZE_CLASSES * MIN_ALIGNMENT)
    return (unsigned)divide_up(size, MIN_ALIGNMENT);
  unsigned power = floor_log2(size - 1);
  unsigned quarter = (unsigned)((size - 1) >> (power - 2)) & 3;
  return LINEAR_SIZE_CLASSES + 1 + (power - 7) * 4 + quarter;
}

static inline size_t size_class_slot(unsigned size_class) {
  if (size_class <= LINEAR_SIZE_CLASSES) return (size_t)size_class * MIN_ALIGNMENT;
  unsigned step = size_class - LINEAR_SIZE_CLASSES - 1;
  return (size_t)(5 + step % 4) << (5 + step / 4);
}
