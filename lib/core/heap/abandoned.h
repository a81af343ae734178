// Segments whose thread has exited. They wait for a thread that needs room; until then, any thread
// may borrow one to free a block in it, so that its memory goes back without an owner.
#pragma once

#include "core/heap/thread.h"

// None of the pool's pages may have a heap.
void abandon_pool(struct segment_pool *pool);
// One that may serve the pool, which must add it and adopt its pages; NULL if there is none.
struct segment *abandoned_take(const struct segment_pool *pool);

static inline bool abandoned_borrow(struct segment *segment) {
  struct thread *none = NULL;
  // Acquire pairs with the release that ends a loan or an ownership.
  return compare_and_swap(&segment->owner, &none, SEGMENT_BORROWED);
}

// Ends the loan after a free into `page`. Either may be gone afterwards.
void abandoned_give_back(struct page *page);

// Releases the empty pages of up to `limit` segments, taking them in turn.
void abandoned_collect(size_t limit);
void abandoned_across_fork(enum fork_stage stage);
