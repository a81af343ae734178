// gdb's gcore gives up on the rest of a mapping once it meets a guard marker, and would save none
// of the heap. So markers get a mapping to themselves, by advice that changes nothing else: while
// guards are few, and around the first windows, more of them for blocks that are likely to last.
// Each of those costs about 4 microseconds, and 3 more at every fork, so a process that keeps
// forking gives up the windows.
#pragma once

#include "base/compiler.h"

void apart_add_guard(uintptr_t start, size_t size);
void apart_remove_guard(uintptr_t start, size_t size);
void apart_add_window(uintptr_t start, size_t size, bool lasting);

// In the parent, before a fork.
void apart_note_fork(void);
