// One thread reports at a time, on a stack kept for the purpose. Whatever is static in this layer
// belongs to the thread whose turn it is.
#pragma once

#include "base/compiler.h"

#include <signal.h>

// The kernel's form of a signal set.
#define SIGNAL_BIT(number) (UINT64_C(1) << ((number)-1))
#define ENDING_SIGNALS                                                                             \
  (SIGNAL_BIT(SIGHUP) | SIGNAL_BIT(SIGINT) | SIGNAL_BIT(SIGQUIT) | SIGNAL_BIT(SIGTERM))
#define FAULT_SIGNALS                                                                              \
  (SIGNAL_BIT(SIGSEGV) | SIGNAL_BIT(SIGBUS) | SIGNAL_BIT(SIGILL) | SIGNAL_BIT(SIGFPE) |            \
   SIGNAL_BIT(SIGTRAP) | SIGNAL_BIT(SIGSYS))

// Like sigprocmask, and returns the former mask.
uint64_t signals_mask(int how, uint64_t set);
void signal_restore_default(int number);

// Runs `work` with the host's signal handlers held off and libc's allocations kept private. Keeps
// errno. Returns false at once if it is this thread's turn already.
bool turn_take(void (*work)(void *), void *argument);
// In a turn: the stack pointer that the thread came with.
uintptr_t turn_caller_stack(void);
// In a turn: the process is about to end, so later turns never start.
void turn_make_last(void);
void turn_reset_in_child(void);
