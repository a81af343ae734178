// The allocator's own invariants, compiled in by --enable-assertions. They never stand in for a
// check on the program, though a program that corrupts the heap unnoticed may break one.
#pragma once

#include "base/compiler.h"

enum { ASSERTIONS_CHEAP = 1, ASSERTIONS_EXPENSIVE };

COLD _Noreturn void assertion_failed(const char *file, int line, const char *condition);

#define ASSERT_AT(level, condition, text)                                                          \
  (HEAPWARD_ASSERTIONS < (level) || likely(condition)                                              \
       ? (void)0                                                                                   \
       : assertion_failed(__FILE__, __LINE__, text))

// Takes constant time.
#define ASSERT(condition) ASSERT_AT(ASSERTIONS_CHEAP, condition, #condition)
// May walk a list or read a whole block.
#define ASSERT_EXPENSIVE(condition) ASSERT_AT(ASSERTIONS_EXPENSIVE, condition, #condition)
