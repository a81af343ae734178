// Which moments stay when a recording has grown too large.
#pragma once

#include "snapshot/recording/layout.h"

#include <stdbool.h>

// The most that thinning leaves of a program's timeline, but for its first, highest and last.
enum { THINNED_MOMENTS = 256 };

struct stored_moment {
  struct moment_header header;
  uint64_t offset; // in the file
  bool stays;
};

// Sorts the moments by program and offset, and sets `stays`. Those that stay take at most `budget`
// bytes, unless the highest and the last of a single program take more. Returns how many programs
// that have ended lose all of theirs.
uint32_t thin_moments(struct stored_moment *moments, size_t count, uint64_t budget);
