// Where the program's part of the calling thread's stack begins. The frames below that lie over
// older ones, and their unused slots would pass for pointers.
#pragma once

#include "base/compiler.h"

enum { MOST_PRESERVED_REGISTERS = 20 };

struct caller {
  uintptr_t stack_pointer;
  uintptr_t registers[MOST_PRESERVED_REGISTERS]; // those that a call preserves
};

// The frame that called the library or, with `of_exit`, that called exit. False if the stack cannot
// be unwound so far. It enters the dynamic loader.
bool caller_find(bool of_exit, struct caller *caller);
