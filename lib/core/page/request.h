// What an allocation asks for.
#pragma once

#include "base/family.h"
#include "trace/callers.h"

// Larger requests fail at once, so that adding canaries and rounding cannot overflow.
#define LARGEST_REQUEST ((size_t)1 << 47)

struct request {
  size_t size;
  size_t alignment;      // a power of two; 0 for the usual
  size_t aligned_offset; // the byte of the block that is to be aligned
  size_t reserve;        // room to grow into, if it gets a page to itself
  uint32_t resizes;      // see struct single
  uint8_t shrinks;       // the same
  enum family family;
  caller_id caller; // for a plain block
  uint8_t weight;   // for a recorded one; see core/page/record.h
  bool wide_guard;
  bool likely_brief; // like the other guarded blocks of its stack
  bool guard_below;  // whatever guard_side says
  bool dense;        // the program is expected to touch all of it
  bool zeroed;
};

// The lowest start for the block at or above `from`, or the highest at or below it.
static inline uintptr_t request_start_from(const struct request *request, size_t alignment,
                                           uintptr_t from) {
  return align_up(from + request->aligned_offset, alignment) - request->aligned_offset;
}

static inline uintptr_t request_start_below(const struct request *request, size_t alignment,
                                            uintptr_t from) {
  return align_down(from + request->aligned_offset, alignment) - request->aligned_offset;
}
