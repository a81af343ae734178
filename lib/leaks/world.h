// Holds the other threads still, so that no pointer moves while the leak check looks for it.
#pragma once

#include "leaks/scratch.h"

struct stopped_thread {
  uint32_t tid;
  bool held;               // false if it has ended, or is one of the kernel's workers
  bool on_signal_stack;    // known only of a thread that was stopped by a signal
  uintptr_t stack_pointer; // nothing below this is in use
  size_t first_register;   // its place in the world's registers, if the tracer stopped it
  int pending_signal;      // taken from it by the tracer, and to be given back
  // The system call that it was asleep in when it was sent the signal.
  struct {
    uintptr_t number, stack_pointer, next_instruction;
  } call;
};

struct world {
  struct scratch threads;   // struct stopped_thread; the calling thread is not among them
  struct scratch registers; // bytes: those that are not on the threads' stacks
  bool forked;              // and has not executed a program since
};

// Runs `work` while the others are stopped, perhaps in a process that shares our memory. Returns
// NULL if it ran, and otherwise the reason. It is called under the report lock.
const char *world_stop_for(void (*work)(const struct world *world));
