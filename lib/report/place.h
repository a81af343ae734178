// What lies at an address that belongs to no block.
#pragma once

#include "base/text.h"

struct place {
  const char *name;  // one word, for programs to read
  const char *cause; // how such a pointer tends to reach free; NULL if there is nothing to add
};

// Under the report lock. Adds a phrase such as "an address on this thread's stack".
struct place place_describe(struct text *out, uintptr_t address, bool in_heap);
