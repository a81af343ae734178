// Drives the allocator in a program whose own malloc is not replaced, so that sanitizers can watch.
#pragma once

#include "base/compiler.h"

#include <stdio.h>
#include <stdlib.h>

#define EXPECT(condition) ((condition) ? (void)0 : harness_fail(__FILE__, __LINE__, #condition))
_Noreturn void harness_fail(const char *file, int line, const char *condition);

void harness_start(void);

// System calls that can fail are counted from 1; those from `first` to `last` then do.
void harness_fail_calls(size_t first, size_t last);
size_t harness_calls_made(void);

// Checks what the comments on the structures claim. No other thread may be in the allocator.
void invariants_check(size_t live_blocks, size_t live_bytes);
