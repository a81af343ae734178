// The two arguments of a copy that may not overlap, wherever in memory they are.
#pragma once

#include "base/compiler.h"

ALWAYS_INLINE bool are_apart(const void *to, size_t to_size, const void *from, size_t from_size) {
  return (uintptr_t)from - (uintptr_t)to >= to_size && (uintptr_t)to - (uintptr_t)from >= from_size;
}

COLD void overlap_report(const char *function, const void *to, size_t to_size, const void *from,
                         size_t from_size);

static inline void check_apart(const char *function, const void *to, size_t to_size,
                               const void *from, size_t from_size) {
  if (unlikely(!are_apart(to, to_size, from, from_size)) && to_size && from_size)
    overlap_report(function, to, to_size, from, from_size);
}
