// How much a stack differs from all the allocation stacks before it.
#pragma once

#include "trace/stack.h"

enum novelty {
  NOVELTY_UNKNOWN,
  NOVELTY_CALL,  // it has a call that none had, at any depth: neither wrappers nor recursion matter
  NOVELTY_START, // its first few frames are new as a sequence
  NOVELTY_REST,
  NOVELTY_INTERNAL, // only in its way through libc, whose own blocks the program seldom sees
};

// Once for each stack. No allocator lock may be held.
enum novelty novelty_of(stack_id stack);
