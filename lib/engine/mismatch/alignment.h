// In debug mode, holds the alignment that delete is given against the one that new was.
#pragma once

#include "base/options.h"
#include "engine/mismatch/mismatch.h"

extern HIDDEN bool aligned_new_was_used;

// Whether a delete has to call alignment_check. Below, `alignment` is 0 for a form that has none.
ALWAYS_INLINE bool alignment_matters(size_t alignment) {
  return SECURE && unlikely(alignment ? debugging() : load_relaxed(&aligned_new_was_used));
}

void alignment_note(void *pointer, size_t alignment);
// Before the block is released, which finds whatever else is wrong with the call.
void alignment_check(void *pointer, const struct claim *claim, size_t size, size_t alignment);
