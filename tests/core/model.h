// Turns bytes into calls of the allocator, and holds the results against what must be true.
#pragma once

#include "base/compiler.h"
#include "base/family.h"
#include "harness.h"

struct model_block {
  uint8_t *start; // NULL if there is none
  size_t size;
  enum family family;
  uint8_t fill;
};

enum { MODEL_BLOCKS = 2048, MODEL_STEP_BYTES = 8 };

struct model {
  struct model_block blocks[MODEL_BLOCKS];
  bool may_run_out; // of memory
};

// One call on `block`, which the caller has to itself.
void model_change(struct model_block *block, uint64_t choice, bool may_run_out);
void model_free(struct model_block *block);

// One call on any block, or now and then on the heap as a whole.
void model_step(struct model *model, uint64_t choice);
void model_check(const struct model *model);
void model_clear(struct model *model);
