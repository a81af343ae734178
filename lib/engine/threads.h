// A thread's life: it gets a state at its first call, and leaves it to the next thread.
#pragma once

#include "core/heap/thread.h"

void threads_init(void);

// False in the child of a vfork, or of a fork that we did not see.
bool threads_know_this_process(void);

// Gives the calling thread its state. NULL when out of memory.
struct thread *thread_begin(void);

// A heap of its own costs a thread a page fault or more for each size. So in a process with many,
// a thread starts in the common heap of engine/shared_heaps.h. It leaves for good once it has
// allocated much, holds more than a little, or asks about its heap.
static inline bool thread_takes_common_block(struct thread *thread, size_t size) {
  enum { MOST_HELD_BYTES = 64 * KiB };
  if (likely(thread->common_blocks == 0)) return false;
  int64_t held = (int64_t)(this_thread.traffic.allocated - this_thread.traffic.freed);
  bool stays = !thread->never_lends && size <= MOST_HELD_BYTES && held <= MOST_HELD_BYTES;
  thread->common_blocks = stays ? thread->common_blocks - 1 : 0;
  return stays;
}

// A thread that has stopped calling the allocator would keep its empty pages, and all that others
// free into them. So a busy thread asks for its heaps by setting the loan of its gate. The owner
// says that it is busy before it looks at that; if it has done neither some milliseconds later, far
// longer than a store takes to show, the other thread borrows the heaps and tidies them.
enum loan { LOAN_NONE, LOAN_ASKED, LOAN_TAKEN, LOAN_RETURNED };

// By the owner, which is busy: waits until the heaps are its own.
COLD void threads_recall_loan(struct thread *thread);

extern HIDDEN uint64_t threads_next_visit; // milliseconds

// By a busy thread, with no lock held.
COLD void threads_visit_idle(void);

void threads_across_fork(enum fork_stage stage);

// In a forked child, once the lower layers are unlocked: forgets the other threads, whose pages
// may have been left half changed and so stay theirs for ever.
void threads_restart_in_child(void);
