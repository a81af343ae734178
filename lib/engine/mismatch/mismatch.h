// Holds what a caller says of a block against what we know of it.
#pragma once

#include "core/page/block.h"

// What the caller says of the block that it frees.
struct claim {
  const char *function;
  enum family family;
  bool resizes; // the function is of realloc's kind
};

// Set once mimalloc's interface has allocated. Its blocks are malloc's, and may go to any delete.
extern HIDDEN bool delete_takes_malloc;

COLD void claim_dispute(const struct block *block, const struct claim *claim, size_t size);

static inline void claim_check(const struct block *block, const struct claim *claim, size_t size) {
  if (SECURE && unlikely(family_of(block->state) != claim->family ||
                         (size != SIZE_UNKNOWN && size != block->size)))
    claim_dispute(block, claim, size);
}
