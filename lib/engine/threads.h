// A thread's life: it gets a state at its first call, and leaves it to the next thread.
#pragma once

#include "core/heap/thread.h"

void threads_init(void);

// False in the child of a vfork, or of a fork that we did not see.
bool threads_know_this_process(void);

// Gives the calling thread its state. NULL when out of memory.
struct thread *thread_begin(void);

void threads_across_fork(enum fork_stage stage);

// In a forked child, once the lower layers are unlocked: forgets the other threads, whose pages
// may have been left half changed and so stay theirs for ever.
void threads_restart_in_child(void);
