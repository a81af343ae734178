// Unwinding by the cached rules: one lookup and one load for most frames.
#pragma once

#include "base/options.h"
#include "trace/frames.h"

// A word of the stack that a walk depended on. A capture's cost is the cache lines of these that it
// reads, so only the low half is kept: two callers would have to lie a multiple of 4 GiB apart to
// be confused.
struct stack_word {
  int32_t offset; // from the walk's frame record
  uint32_t value;
};

// A frame needs at most its frame pointer, the caller's stack pointer and the return address.
enum { MAX_WALK_WORDS = 3 * (MAX_STACK_DEPTH + MAX_OWN_FRAMES), KNOWN_EXTENTS = 128 };

// What one thread keeps between walks.
struct walker {
  // From the page `start` up to `end` there was a stack, as shown by a return address near the end.
  struct stack_extent {
    uintptr_t start, end;
  } extents[KNOWN_EXTENTS];
  // The last walk's, in the order read. Each place follows from the values before it.
  uint32_t word_count;
  struct stack_word words[MAX_WALK_WORDS];
  uint64_t frames[MAX_STACK_DEPTH]; // here, because the stack may be small
};

enum walk_result {
  WALK_REPEATABLE,     // from the same record, the same words give the same frames
  WALK_ONCE,           // the frames are right, but the words may not be read again
  WALK_NEEDS_UNWINDER, // it met a frame that has no rule
};

// Starts at the caller of the function whose frame record (saved frame pointer, then return
// address) is at `record`, and whose stack pointer is frames->from_sp. `walker` may be NULL.
enum walk_result unwind_by_rules(struct walker *walker, uintptr_t record, struct frames *frames);
