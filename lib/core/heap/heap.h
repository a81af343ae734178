// A heap is one thread's pages, queued by kind and slot size. Only that thread may call these.
#pragma once

#include "core/heap/handle.h"
#include "core/heap/segment_pool.h"
#include "core/page/page.h"
#include "core/page/size_class.h"

// Queue 0 is for single pages. A plain page's queue is its size class.
enum {
  RECORDED_QUEUES = SIZE_CLASS_COUNT,    // plus the size class
  GUARDED_QUEUES = 2 * SIZE_CLASS_COUNT, // plus the number of OS pages in a slot, less its guard
  MOST_GUARDED_PAGES = 8,
  WIDELY_GUARDED_QUEUES = GUARDED_QUEUES + MOST_GUARDED_PAGES, // plus the same
  QUEUE_COUNT = WIDELY_GUARDED_QUEUES + MOST_GUARDED_PAGES + 1,
  LARGEST_DIRECT_SLOT = 1024,
};

// Enough for an index that is off by a row or a structure. Page tables, and so forks, pay for it.
#define WIDE_GUARD_BYTES (28 * KiB)

// Every page is in one queue or in `full`. Entries of `direct` and `current` with no page to show
// point to an empty one.
struct heap {
  struct page *direct[LARGEST_DIRECT_SLOT / MIN_ALIGNMENT + 1]; // `current`, by size
  struct page *current[QUEUE_COUNT];                            // the first of each queue
  struct list queues[QUEUE_COUNT];
  struct list full;
  size_t retired_bytes;
  size_t poison_bytes; // in the slots that it has made ready since it was collected
  struct thread *thread;
  struct segment_pool *pools[2]; // [1] is dense
  struct list_node node;         // among its thread's other heaps

  uint64_t id;              // never used again; shared by heaps that the program sees as one
  uint64_t last_huge;       // the serial of its latest huge segment, or 0
  struct hw_heap *handle;   // NULL until the program needs one
  struct heap *empty_pages; // where a first-class heap looks for a page before it makes one
  bool ended;
};

void heap_init(struct heap *heap, struct thread *thread);
// Gives it a new id, which none of its huge blocks bear.
void heap_renew(struct heap *heap);

// Makes current a page that has a free slot. NULL when out of memory.
struct page *heap_refill(struct heap *heap, unsigned queue);
// A large page that is set aside. If its `extent` is 0, it is new and not yet open. NULL when out
// of memory.
struct page *heap_take_large(struct heap *heap, size_t slices);

// After a local free that asked for it.
void heap_wake(struct page *page);
// Takes back the full pages that other threads have freed into.
void heap_hear_remote_frees(struct thread *thread);
// Collects remote frees, and releases every empty page.
void heap_collect(struct heap *heap);

// Whether any page that is not full holds blocks that are neither live nor free.
bool heap_has_blocks_in_transit(const struct heap *heap);

// Takes over a page that has no heap, in a segment of this thread.
void heap_adopt(struct heap *heap, struct page *page);
// Moves a page that is in a queue to another heap of the same thread.
void heap_pass_page(struct page *page, struct heap *receiver);
// Puts the full pages back in their queues.
void heap_bring_back_all(struct heap *heap);
// Passes the pages that are in use to another heap of the same thread, or if that is NULL to
// nobody.
void heap_hand_over(struct heap *heap, struct heap *receiver);
// In a forked child, where a thread that was about to announce a page no longer exists.
void heap_forget_announcements(struct heap *heap);
