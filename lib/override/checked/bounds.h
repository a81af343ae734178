// Holds the arguments of a libc call against the exact bounds and state of the blocks they are in.
#pragma once

#include "core/page/block.h"

#define UNBOUNDED SIZE_MAX

ALWAYS_INLINE bool fits(const void *pointer, size_t size) { return size <= room_at(pointer); }

ALWAYS_INLINE bool is_outside_heap(const void *pointer) {
  return !page_map_find((uintptr_t)pointer);
}

// Reports an access that does not fit. `size` is 0 for one that goes on for an unknown length.
COLD void bounds_report(const char *function, enum access access, const void *pointer, size_t size);

static inline void check_read(const char *function, const void *from, size_t size) {
  if (unlikely(!fits(from, size))) bounds_report(function, ACCESS_READ, from, size);
}

static inline void check_write(const char *function, const void *to, size_t size) {
  if (unlikely(!fits(to, size))) bounds_report(function, ACCESS_WRITE, to, size);
}

// For a string of `unit`-byte characters that is read up to its end or for `limit` of them,
// whichever comes first. Returns its length, as strnlen does.
size_t check_string(const char *function, const void *string, size_t limit, size_t unit);

// The same for a call that has no use for the length.
static inline void check_text(const char *function, const char *text, size_t limit) {
  if (!is_outside_heap(text)) check_string(function, text, limit, 1);
}

static inline size_t bytes_in(size_t count, size_t unit) {
  size_t size;
  return __builtin_mul_overflow(count, unit, &size) ? SIZE_MAX : size;
}
