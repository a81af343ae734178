// Holds the arguments of a libc call against the exact bounds and state of the blocks they are in.
#pragma once

#include "core/page/block.h"
#include "debug/hunt/watch.h"

#include <stdio.h>

#define UNBOUNDED SIZE_MAX
// Some versions of libc overflow on a limit that reaches past the end of memory.
#define LONGEST_WIDE_STRING (PTRDIFF_MAX / sizeof(wchar_t) / 2)

ALWAYS_INLINE bool fits(const void *pointer, size_t size) { return size <= room_at(pointer); }

ALWAYS_INLINE bool is_outside_heap(const void *pointer) {
  return !page_map_find((uintptr_t)pointer);
}

// Reports an access that does not fit. `size` is 0 for one that goes on for an unknown length.
COLD void bounds_report(const char *function, enum access access, const void *pointer, size_t size);

// Whether it points into a block that has been freed. No limit or count excuses that.
bool is_in_freed_block(const void *pointer);

// Whether we can read what may be a bad pointer, to which the kernel would answer EFAULT.
bool can_peek(const void *pointer, size_t size);

// After a report that the program outlives: takes away the guards in this range, as the program's
// own access would, so that the kernel gets through too.
COLD void bounds_reopen(const void *pointer, size_t size);

static inline void check_read(const char *function, const void *from, size_t size) {
  if (unlikely(!fits(from, size))) bounds_report(function, ACCESS_READ, from, size);
}

static inline void check_write(const char *function, const void *to, size_t size) {
  if (unlikely(!fits(to, size))) bounds_report(function, ACCESS_WRITE, to, size);
}

// For a read that was of unknown length when it began. Returns whether it fits.
static inline bool check_reach(const char *function, const void *from, size_t size) {
  if (likely(fits(from, size))) return true;
  bounds_report(function, ACCESS_READ, from, 0);
  return false;
}

// For a string of `unit`-byte characters that is read up to its end or for `limit` of them,
// whichever comes first. Returns its length, as strnlen does.
size_t check_string(const char *function, const void *string, size_t limit, size_t unit);

// The same for a call that has no use for the length.
static inline void check_text(const char *function, const char *text, size_t limit) {
  if (!is_outside_heap(text)) check_string(function, text, limit, 1);
}

// A stream that has been closed, or whose buffer from setvbuf has been freed while in use.
// `access` is what the call does to that buffer, besides flushing it.
void check_stream(const char *function, const FILE *stream, enum access access);

ALWAYS_INLINE bool is_plain_stream(const FILE *stream) {
  enum { HAS_CALLERS_BUFFER = 1 };
  return stream && fits(stream, 1) &&
         (!(load_relaxed(&stream->_flags) & HAS_CALLERS_BUFFER) ||
          is_outside_heap(load_relaxed(&stream->_IO_buf_base)));
}

// These two go around a call that may hand the block at `pointer` to the kernel.
static inline void open_for_kernel(const void *pointer) {
  if (watching()) watch_open_for_call(pointer);
}

static inline void close_after_kernel(void) {
  if (watching()) watch_close_after_call();
}

static inline size_t bytes_in(size_t count, size_t unit) {
  size_t size;
  return __builtin_mul_overflow(count, unit, &size) ? SIZE_MAX : size;
}
