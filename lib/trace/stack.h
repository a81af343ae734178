// Call stacks, deduplicated and known by a small number.
#pragma once

#include "base/compiler.h"

#include <ucontext.h>

// Dense, and below 2^STACK_ID_BITS. 0 is the empty stack: unknown, or the table is full.
typedef uint32_t stack_id;
enum { STACK_ID_BITS = 20 };

// Frames are encoded as stats/format.h describes: module number above a return address.
struct stack {
  const uint64_t *frames;
  uint32_t depth;
  uint64_t site_id; // 48 bits, never 0, the same in every run of the same binaries
};

struct stack stack_by_id(stack_id id);
uint32_t stack_count(void);
