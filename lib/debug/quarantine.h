// Freed blocks wait here before their slots are used again: poisoned, or else inaccessible.
#pragma once

#include "core/page/block.h"
#include "debug/thread.h"

enum { BATCH_BLOCKS = 124 };

// Each thread gathers its poisoned blocks, so that it takes the lock once for many. An entry is a
// page above a slot's number.
struct quarantine_batch {
  struct quarantine_batch *next;
  size_t bytes; // of their slots
  uint32_t first, end;
  uintptr_t blocks[BATCH_BLOCKS];
};

// It falls as threads start, so that together they hold no more than the quarantine does.
extern HIDDEN size_t quarantine_batch_limit;

void quarantine_init(void);
// After a change of os_address_space_limit.
void quarantine_follow_limit(void);
void quarantine_follow_threads(size_t count);

// Takes an acquired block that has been counted as freed. `thread` may be NULL.
void quarantine_add(struct thread *thread, const struct block *block);

void quarantine_hand_in(struct thread *thread);

ALWAYS_INLINE uintptr_t quarantine_entry(const struct page *page, size_t number) {
  return (uintptr_t)page << 16 | number;
}

// Takes a slot that is already poisoned and marked as quarantined, for a thread that has a batch.
ALWAYS_INLINE void quarantine_add_poisoned(struct thread *thread, const struct page *page,
                                           size_t number) {
  struct quarantine_batch *batch = debug_of(thread)->batch;
  ASSERT(batch->end < BATCH_BLOCKS);
  batch->blocks[batch->end++] = quarantine_entry(page, number);
  batch->bytes += page->slot_size;
  if (unlikely(batch->end == BATCH_BLOCKS || batch->bytes >= load_relaxed(&quarantine_batch_limit)))
    quarantine_hand_in(thread);
  else if (thread->shown)
    store_relaxed(&thread->shown->quarantined_bytes, batch->bytes);
}

// Lets go of all but what other threads have freed last. Returns whether there was anything.
bool quarantine_flush(struct thread *thread);

// Hands in what an ending or idle thread has gathered.
void quarantine_leave(struct thread *thread);

void quarantine_across_fork(enum fork_stage stage);
// In a forked child, before the threads are restarted.
void quarantine_republish(void);
