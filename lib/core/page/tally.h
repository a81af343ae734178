// Counts each page's blocks and bytes, privately and in the region. One store serves both the page
// map and the totals; stats/format.h gives the packing.
#pragma once

#include "core/heap/thread.h"

// The bytes of a single page's block would not fit, and are shown apart.
ALWAYS_INLINE uint64_t tally_of_block(size_t size) {
  return (uint64_t)size << TALLY_BYTES_SHIFT | UINT64_C(1) << TALLY_BLOCKS_SHIFT;
}

// By the owner.
ALWAYS_INLINE void tally_add(struct page *page, uint64_t change) {
  page->tally += change;
  store_relaxed(&page->shown->tally, page->tally);
}

COLD void tally_unlisted(const struct page *page, size_t blocks, size_t bytes);

ALWAYS_INLINE uint64_t tally_in(const struct page *page, size_t size) {
  return tally_of_block(page_has(page, HOLDS_ONE_BLOCK) ? 0 : size);
}

ALWAYS_INLINE void tally_allocation(struct page *page, size_t size) {
  tally_add(page, tally_in(page, size) + 1);
  if (unlikely(page->unlisted)) tally_unlisted(page, 1, size);
}

ALWAYS_INLINE void tally_local_free(struct page *page, size_t size) {
  tally_add(page, -tally_in(page, size));
  if (unlikely(page->unlisted)) tally_unlisted(page, -(size_t)1, -size);
}

// Shows a free by a thread that is not the owner. It must add the result to thread_free, and only
// then may the page go away.
ALWAYS_INLINE uint64_t tally_remote_free(struct page *page, size_t size) {
  add_relaxed(&page->shown->remote_tally, tally_in(page, size));
  if (unlikely(page->unlisted)) tally_unlisted(page, -(size_t)1, -size);
  return tally_in(page, size);
}

// For a live block that changes its size in place, by any thread.
ALWAYS_INLINE void tally_resize(struct page *page, size_t old_size, size_t size, bool owner) {
  if (unlikely(page->unlisted)) tally_unlisted(page, 0, size - old_size);
  uint64_t growth = (uint64_t)(size - old_size) << TALLY_BYTES_SHIFT;
  if (page_has(page, HOLDS_ONE_BLOCK)) {
    store_relaxed(&page->shown->single_bytes, size);
  } else if (owner) {
    tally_add(page, growth);
  } else {
    subtract_relaxed(&page->shown->remote_tally, growth);
    subtract_relaxed(&page->thread_free, growth);
  }
}

// The blocks and bytes that are live, as the owner sees them.
uint64_t tally_live(const struct page *page);

// Moves the count of allocations to the thread, which may be NULL.
void tally_flush(struct page *page, struct thread *counter);

// The owner calls this at least once per pass over a page's slots.
static inline void tally_avoid_overflow(struct page *page, struct thread *counter) {
  if (unlikely(page->tally & UINT64_C(1) << (TALLY_BLOCKS_SHIFT - 1))) tally_flush(page, counter);
}

void tally_open(struct page *page);
void tally_close(struct page *page, struct thread *counter);
// In a forked child.
void tally_republish(struct page *page);

// Allocations that no page and no thread's record shows.
void tally_count_elsewhere(unsigned region_class, uint64_t allocations);
// Fills the region's table of classes.
void tally_publish_classes(void);
