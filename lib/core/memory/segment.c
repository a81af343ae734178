#include "core/memory/segment.h"

#include "base/anchor.h"
#include "base/meta.h"
#include "base/os/os.h"
#include "core/heap/thread.h"
#include "core/memory/footprint.h"
#include "core/memory/page_map.h"

// A bigger block has a mapping to itself, so that its address space goes when it does.
#define LARGEST_FROM_ARENA (32 * MiB)

enum { GUARD_SLICES = SECURE ? 1 : 0, SHARE_OF_ADDRESS_LIMIT = 256 };

struct lock segments_lock;
static struct list segments;
INSPECTED(segments, segments);
// Far from any pointer or count, so that reused metadata does not pass for a segment.
static uint64_t last_serial = UINT64_C(0x5e9d3b71) << 32;

static struct segment *segment_at(struct list_node *node) {
  return node ? CONTAINER_OF(node, struct segment, everywhere) : NULL;
}

static struct region_segment *record_of(const struct segment *segment) {
  if (segment->record == REGION_NO_RECORD) return NULL;
  return region_record(SECTION_SEGMENTS, segment->record);
}

static size_t end_slices(const struct segment *segment) { return segment->huge ? 0 : GUARD_SLICES; }

void segment_publish(struct segment *segment) {
  struct region_segment *record = record_of(segment);
  if (!record) return;
  struct thread *owner = load_relaxed(&segment->owner);
  region_begin_write(&record->sequence);
  record->state = segment->huge                        ? REGION_SEGMENT_HUGE
                  : owner && owner != SEGMENT_BORROWED ? REGION_SEGMENT_OWNED
                                                       : REGION_SEGMENT_ABANDONED;
  record->tid = segment->tid;
  record->guard_bytes =
      segment->fences[0].start || segment->fences[1].start ? segment->guard_bytes : 0;
  record->start = segment->span.start + end_slices(segment) * SLICE_BYTES;
  record->size = segment->span.size - 2 * end_slices(segment) * SLICE_BYTES;
  region_end_write(&record->sequence);
}

void segment_publish_dirty(const struct segment *segment) {
  struct region_segment *record = record_of(segment);
  if (!record) return;
  // The record counts slices from after the guard.
  const uint64_t *dirty = segment->slices.dirty;
  size_t words = divide_up(segment->slices.count, 64);
  for (size_t i = 0; i < words; i++) {
    uint64_t carried = GUARD_SLICES && i + 1 < words ? dirty[i + 1] << 63 : 0;
    store_relaxed(&record->dirty[i], dirty[i] >> GUARD_SLICES | carried);
  }
}

void segment_guard(struct segment *segment, uintptr_t below, uintptr_t above, size_t bytes) {
  segment->guard_bytes = (uint32_t)bytes;
  segment->fences[0] = fence_put_up(below, bytes);
  segment->fences[1] = fence_put_up(above, bytes);
}

void segment_enlist(struct segment *segment) {
  segment->record = region_claim(SECTION_SEGMENTS);
  segment_publish_dirty(segment);
  segment_publish(segment);
  lock_acquire(&segments_lock);
  segment->serial = ++last_serial;
  list_push_back(&segments, &segment->everywhere);
  lock_release(&segments_lock);
}

static uintptr_t last_slice(const struct segment *segment) {
  return segment->span.start + segment->span.size - SLICE_BYTES;
}

struct segment *segment_create(struct span_wish wish, bool dense) {
  struct segment *segment =
      meta_allocate(sizeof *segment + SLICES_WORDS(wish.slices) * sizeof(uint64_t));
  if (!segment) return NULL;
  slices_init(&segment->slices, 0, wish.slices, segment->words);
  segment->span = arena_take(wish, &segment->slices);
  if (!segment->span.start) {
    meta_free(segment);
    return NULL;
  }
  segment->dense = dense;
  if (GUARD_SLICES) {
    slices_take(&segment->slices, segment->span.start, 1);
    slices_take(&segment->slices, last_slice(segment), 1);
    segment_guard(segment, segment->span.start + SLICE_BYTES - os_page_size, last_slice(segment),
                  os_page_size);
  }
  return segment;
}

static struct span map_alone(struct span_wish wish) {
  size_t size = wish.slices * SLICE_BYTES;
  uintptr_t start = os_map_accounted(size, SLICE_BYTES);
  if (!start) return (struct span){0};
  if (!page_map_cover(start, size)) {
    os_unmap(start, size);
    return (struct span){0};
  }
  if (wish.huge_pages) os_use_huge_pages(start, size, true);
  FOOTPRINT_ADD(reserved_bytes, size);
  return (struct span){.start = start, .size = size, .zeroed = true};
}

static size_t largest_from_arena(void) {
  return min_size(LARGEST_FROM_ARENA, os_address_space_limit() / SHARE_OF_ADDRESS_LIMIT);
}

struct segment *segment_create_huge(struct span_wish wish) {
  struct segment *segment = meta_allocate(sizeof *segment);
  if (!segment) return NULL;
  bool alone = !wish.only && wish.slices * SLICE_BYTES > largest_from_arena() + SLICE_BYTES;
  segment->span = alone ? map_alone(wish) : arena_take(wish, NULL);
  if (!segment->span.start) {
    meta_free(segment);
    return NULL;
  }
  segment->huge = true;
  return segment;
}

static void withdraw(struct segment *segment) {
  lock_acquire(&segments_lock);
  list_remove(&segments, &segment->everywhere);
  segment->serial = 0;
  lock_release(&segments_lock);

  struct region_segment *record = record_of(segment);
  if (!record) return;
  region_begin_write(&record->sequence);
  record->state = REGION_SEGMENT_UNUSED;
  for (size_t i = 0; i < COUNT_OF(record->dirty); i++) record->dirty[i] = 0;
  region_end_write(&record->sequence);
  region_release(SECTION_SEGMENTS, segment->record);
}

static bool remove_guards(const struct segment *segment) {
  bool below = fence_take_down(segment->fences[0], segment->guard_bytes);
  return fence_take_down(segment->fences[1], segment->guard_bytes) && below;
}

void segment_destroy(struct segment *segment, bool dirty) {
  ASSERT(segment->huge || (segment_is_empty(segment) && !segment->pool));
  if (segment->serial) withdraw(segment);
  if (!segment->span.arena) {
    fence_forget(segment->fences[0]);
    fence_forget(segment->fences[1]);
    os_unmap(segment->span.start, segment->span.size);
    FOOTPRINT_SUBTRACT(reserved_bytes, segment->span.size);
  } else if (!remove_guards(segment)) {
    if (!segment->huge) slices_take(&segment->slices, segment->span.start, segment->slices.count);
    os_purge(segment->span.start, segment->span.size);
  } else if (segment->huge) {
    arena_give(segment->span, dirty);
  } else {
    if (GUARD_SLICES) {
      slices_give(&segment->slices, segment->span.start, 1, true);
      slices_give(&segment->slices, last_slice(segment), 1, true);
    }
    arena_take_back(segment->span.arena, &segment->slices);
  }
  meta_free(segment);
}

bool segment_is_empty(const struct segment *segment) {
  return segment->slices.free_count + 2 * GUARD_SLICES == segment->slices.count;
}

struct segment *segments_after(const struct segment *segment) {
  return segment_at(segment->everywhere.next);
}

// The descriptor may have been freed and be in use as other metadata, which stays readable.
RACY static bool is_still_there(struct segment_cursor cursor) {
  return cursor.last_seen && cursor.last_seen->serial == cursor.serial;
}

struct segment *segments_resume(const struct segment_cursor *cursor) {
  if (is_still_there(*cursor)) return cursor->last_seen;
  struct segment *segment = segment_at(segments.first);
  while (segment && segment->serial < cursor->serial) segment = segments_after(segment);
  return segment;
}

struct segment *segments_before(const struct segment *segment) {
  return segment_at(segment->everywhere.previous);
}

struct segment *segments_resume_back(const struct segment_cursor *cursor) {
  if (is_still_there(*cursor)) return cursor->last_seen;
  struct segment *segment = segment_at(segments.last);
  while (segment && cursor->serial && segment->serial > cursor->serial)
    segment = segments_before(segment);
  return segment;
}

void segments_purge(const struct purge_order *order) {
  lock_acquire(&segments_lock);
  for (struct list_node *node = segments.last; node; node = node->previous) {
    struct segment *segment = segment_at(node);
    if (segment->huge || load_relaxed(&segment->slices.free_count) == 0) continue;
    lock_acquire(&segment->lock);
    slices_purge(&segment->slices, order);
    segment_publish_dirty(segment);
    lock_release(&segment->lock);
  }
  lock_release(&segments_lock);
}

void segments_freeze(void) {
  lock_acquire(&segments_lock);
  FOR_EACH_SEGMENT (segment) lock_acquire(&segment->lock);
}

void segments_thaw(void) {
  FOR_EACH_SEGMENT (segment) lock_release(&segment->lock);
  lock_release(&segments_lock);
}

void segments_across_fork(enum fork_stage stage) {
  if (!this_thread.fork.is_alone) (stage == FORK_PREPARE ? segments_freeze : segments_thaw)();
}
