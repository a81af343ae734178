// One thread reports at a time, on a stack kept for the purpose. Whatever is static in this layer
// belongs to the thread that holds the report lock.
#pragma once

#include "base/compiler.h"

#include <signal.h>

// Runs `work` with the host's signal handlers held off and libc's allocations kept private. Keeps
// errno. Returns false at once if this thread holds the lock already.
bool run_exclusively(void (*work)(void *), void *argument);
// At start-up: names a handler that simply ends the process, and so need not be held off.
void exclusive_tolerate_handler(void (*handler)(int number, siginfo_t *signal, void *context));
// Under the report lock: the stack pointer that the thread came with.
uintptr_t exclusive_caller_stack(void);
// Under the report lock: the process is about to end, so later reports never start.
void exclusive_make_last(void);
void exclusive_reset_in_child(void);
