#include "core/stock.h"

#include "base/options.h"
#include "base/os.h"
#include "core/thread.h"

// Segments double in size, so that a thread with a small heap reserves little. Huge pages start
// where the partly used one at the heap's end no longer counts for much.
enum { FIRST_SEGMENT_SLICES = 32, HUGE_PAGES_FROM_SLICES = 96, END_SLICES = 2 };
// Under a limit they start smaller, so that hundreds of threads have room.
enum { SHARE_OF_ADDRESS_LIMIT = 4096, LEAST_FIRST_SLICES = 6 };

static void queue(struct segment *segment, bool warm, size_t longest) {
  segment->room[warm].longest = (uint32_t)longest;
  list_push_front(&segment->stock->room[warm][longest], &segment->room[warm].node);
}

static void unqueue(struct segment *segment, bool warm) {
  struct room_entry *entry = &segment->room[warm];
  list_remove(&segment->stock->room[warm][entry->longest], &entry->node);
}

static struct run take_from(struct segment *segment, size_t slices, bool warm) {
  struct run run = {0};
  lock_acquire(&segment->lock);
  run.start = slices_find(&segment->slices, slices, warm);
  if (run.start) {
    run.segment = segment;
    run.zeroed = slices_take(&segment->slices, run.start, slices);
    if (!run.zeroed) segment_publish_dirty(segment);
  }
  lock_release(&segment->lock);
  return run;
}

static struct run search(struct stock *stock, size_t slices, bool warm) {
  for (size_t longest = slices; longest <= LONGEST_PAGE_SLICES; longest++) {
    LIST_FOR_EACH (node, &stock->room[warm][longest]) {
      struct room_entry *entries = CONTAINER_OF(node, struct room_entry, node) - warm;
      struct segment *segment = CONTAINER_OF(entries, struct segment, room);
      struct run run = take_from(segment, slices, warm);
      if (run.segment) return run;
      unqueue(segment, warm);
      queue(segment, warm, slices - 1);
    }
  }
  return (struct run){0};
}

struct run stock_take(struct stock *stock, size_t slices) {
  struct run run = search(stock, slices, true);
  if (!run.segment) run = search(stock, slices, false);
  if (run.segment && run.segment == stock->spare) stock->spare = NULL;
  return run;
}

void stock_add(struct stock *stock, struct segment *segment) {
  segment->stock = stock;
  segment->tid = stock->thread->tid;
  store_relaxed(&segment->owner, stock->thread);
  stock->slices += segment->slices.count;
  list_push_back(&stock->segments, &segment->held);
  queue(segment, false, LONGEST_PAGE_SLICES);
  queue(segment, true, LONGEST_PAGE_SLICES);
}

void stock_remove(struct segment *segment) {
  struct stock *stock = segment->stock;
  unqueue(segment, false);
  unqueue(segment, true);
  list_remove(&stock->segments, &segment->held);
  stock->slices -= segment->slices.count;
  if (stock->spare == segment) stock->spare = NULL;
  segment->stock = NULL;
}

bool stock_grow(struct stock *stock, size_t slices) {
  size_t share = os_address_space_limit() / SHARE_OF_ADDRESS_LIMIT / SLICE_BYTES;
  size_t first = min_size(max_size(share, LEAST_FIRST_SLICES), FIRST_SEGMENT_SLICES);
  size_t least = slices + END_SLICES;
  struct span_wish wish = {
      .slices = min_size(max_size(stock->slices + first, least), LARGEST_SEGMENT_SLICES),
      .huge_pages = options.huge_pages && stock->dense && stock->slices >= HUGE_PAGES_FROM_SLICES,
      .only = stock->only};
  for (; wish.slices >= least; wish.slices /= 2) {
    struct segment *segment = segment_create(wish, stock->dense);
    if (!segment) continue;
    stock_add(stock, segment);
    segment_enlist(segment);
    return true;
  }
  return false;
}

void stock_release_spare(struct stock *stock) {
  struct segment *spare = stock->spare;
  if (!spare) return;
  stock_remove(spare);
  segment_destroy(spare, true);
}

void stock_note_room(struct segment *segment) {
  for (int warm = 0; warm <= 1; warm++) {
    unqueue(segment, warm);
    queue(segment, warm, LONGEST_PAGE_SLICES);
  }
  if (!segment_is_empty(segment)) return;
  stock_release_spare(segment->stock);
  segment->stock->spare = segment;
}
