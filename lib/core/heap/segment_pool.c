#include "core/heap/segment_pool.h"

#include "base/os/os.h"
#include "core/heap/thread.h"
#include "core/memory/page_map.h"

// Segments double in size, so that a thread with a small heap reserves little. Huge pages start
// where the partly used one at the heap's end no longer counts for much.
enum { FIRST_SEGMENT_SLICES = 32, HUGE_PAGES_FROM_SLICES = 96, END_SLICES = 2 };
// Under a limit they start smaller, so that hundreds of threads have room.
enum { SHARE_OF_ADDRESS_LIMIT = 4096, LEAST_FIRST_SLICES = 6 };

static void queue(struct segment *segment, bool warm, size_t longest) {
  segment->room[warm].longest = (uint32_t)longest;
  list_push_front(&segment->pool->room[warm][longest], &segment->room[warm].node);
}

static void unqueue(struct segment *segment, bool warm) {
  struct room_entry *entry = &segment->room[warm];
  list_remove(&segment->pool->room[warm][entry->longest], &entry->node);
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

static struct run search(struct segment_pool *pool, size_t slices, bool warm) {
  for (size_t longest = slices; longest <= LONGEST_PAGE_SLICES; longest++) {
    LIST_FOR_EACH (node, &pool->room[warm][longest]) {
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

struct run pool_take(struct segment_pool *pool, size_t slices, bool prefers_warm) {
  ASSERT(slices - 1 < LONGEST_PAGE_SLICES);
  struct run run = prefers_warm ? search(pool, slices, true) : (struct run){0};
  if (!run.segment) run = search(pool, slices, false);
  if (run.segment && run.segment == pool->spare) pool->spare = NULL;
  return run;
}

void pool_add(struct segment_pool *pool, struct segment *segment) {
  ASSERT(!segment->pool && !segment->huge && segment->dense == pool->dense);
  segment->pool = pool;
  segment->tid = thread_shown_tid(pool->thread);
  store_relaxed(&segment->owner, pool->thread);
  pool->slices += segment->slices.count;
  list_push_back(&pool->segments, &segment->held);
  queue(segment, false, LONGEST_PAGE_SLICES);
  queue(segment, true, LONGEST_PAGE_SLICES);
}

void pool_remove(struct segment *segment) {
  struct segment_pool *pool = segment->pool;
  unqueue(segment, false);
  unqueue(segment, true);
  list_remove(&pool->segments, &segment->held);
  pool->slices -= segment->slices.count;
  if (pool->spare == segment) pool->spare = NULL;
  segment->pool = NULL;
}

bool pool_grow(struct segment_pool *pool, size_t slices) {
  size_t share = os_address_space_limit() / SHARE_OF_ADDRESS_LIMIT / SLICE_BYTES;
  size_t first = min_size(max_size(share, LEAST_FIRST_SLICES), FIRST_SEGMENT_SLICES);
  size_t least = slices + END_SLICES;
  struct span_wish wish = {
      .slices = min_size(max_size(pool->slices + first, least), LARGEST_SEGMENT_SLICES),
      .huge_pages = options.huge_pages && pool->dense && pool->slices >= HUGE_PAGES_FROM_SLICES,
      .only = pool->only};
  for (; wish.slices >= least; wish.slices /= 2) {
    struct segment *segment = segment_create(wish, pool->dense);
    if (!segment) continue;
    pool_add(pool, segment);
    segment_enlist(segment);
    return true;
  }
  return false;
}

void pool_release_spare(struct segment_pool *pool) {
  struct segment *spare = pool->spare;
  if (!spare) return;
  pool_remove(spare);
  segment_destroy(spare, true);
}

void pool_note_room(struct segment *segment) {
  for (int warm = 0; warm <= 1; warm++) {
    unqueue(segment, warm);
    queue(segment, warm, LONGEST_PAGE_SLICES);
  }
  if (!segment_is_empty(segment)) return;
  pool_release_spare(segment->pool);
  segment->pool->spare = segment;
}
