// Whole lines of the screen, and scrolling within them.
#pragma once

#include "common/array.h"

struct area {
  int y, height;
};

// Further than any list is long.
#define TO_THE_END (1L << 40)

// `index` moved by `steps`, and kept among `count` items.
static inline size_t step_within(size_t index, long steps, size_t count) {
  long last = (long)count - 1;
  return (size_t)MAX(MIN((long)index + steps, last), 0);
}

// The first item to show so that the cursor is seen, moving as little as possible from `top`.
static inline size_t scrolled_to(size_t top, size_t cursor, size_t count, int height) {
  size_t lines = (size_t)MAX(height, 1);
  top = MIN(top, MIN(cursor, count - MIN(count, lines)));
  return cursor >= top + lines ? cursor + 1 - lines : top;
}
