#include "core/heap/single.h"

#include "base/os/os.h"
#include "core/heap/housekeeping.h"
#include "core/heap/spare_huge.h"
#include "core/memory/footprint.h"
#include "core/page/density.h"
#include "core/page/statistics.h"
#include "core/page/tally.h"

// Big blocks would otherwise all start at the same offset, and compete for the same cache sets.
enum { STAGGER_BYTES = 4096, ROWS_AT_LEAST = 4 };
#define WIDEST_GUARD (1 * MiB)
#define HUGE_PAGES_FROM (4 * MiB)

static size_t stagger(struct thread *thread, size_t spare) {
  size_t lines = min_size(spare, STAGGER_BYTES - 1) / CACHE_LINE + 1;
  return ((uint32_t)random_quick(&thread->quick_random) * lines >> 32) * CACHE_LINE;
}

// The room that the block may need, wherever its alignment puts it. The rest of its last OS page
// is the block's own if it is aligned to one, since the program may protect whole pages.
static size_t room_for(const struct request *request, size_t alignment) {
  size_t size = request->size + request->reserve;
  if (alignment >= os_page_size) size = align_up(size, os_page_size);
  bool aligned_anyway = alignment <= MIN_ALIGNMENT && request->aligned_offset == 0;
  return LEAST_FRONT_CANARY + (aligned_anyway ? 0 : alignment - 1) + size + LEAST_REAR_CANARY;
}

static struct page *take_large(struct heap *heap, const struct request *request, size_t alignment,
                               size_t slices, struct single *layout) {
  struct page *page = heap_take_large(heap, slices);
  if (!page) return NULL;
  size_t usable = page->size - (page->guard_after ? os_page_size : 0);
  size_t offset = stagger(heap->thread, usable - room_for(request, alignment));
  *layout = (struct single){
      .room_start = page->start,
      .room_end = page->start + usable,
      .start = request_start_from(request, alignment, page->start + offset + LEAST_FRONT_CANARY),
      .zeroed = page->zeroed && page->extent == 0};
  return page;
}

static struct single lay_out_huge(struct thread *thread, const struct request *request,
                                  size_t alignment, enum placement placement, uintptr_t lowest) {
  size_t size = request->size + request->reserve;
  uintptr_t start = lowest + LEAST_FRONT_CANARY;
  size_t after = LEAST_REAR_CANARY;
  if (placement == PLACE_AT_LOWER_GUARD) {
    start = request_start_from(request, alignment, lowest);
  } else if (placement == PLACE_AT_UPPER_GUARD) {
    uintptr_t end = align_up(request_start_from(request, alignment, start) + size, os_page_size);
    start = request_start_below(request, alignment, end - size);
    after = 0;
  } else {
    start = request_start_from(request, alignment, start + stagger(thread, STAGGER_BYTES));
  }
  size_t before = placement == PLACE_AT_LOWER_GUARD ? 0 : LEAST_FRONT_CANARY;
  return (struct single){.room_start = align_down(start - before, os_page_size),
                         .room_end = align_up(start + size + after, os_page_size),
                         .start = start,
                         .guarded = placement != PLACE_ANYWHERE,
                         .wide = request->wide_guard};
}

// The segment is listed.
static void show_as_heaps(struct segment *segment, struct heap *heap) {
  lock_acquire(&segments_lock);
  store_relaxed(&segment->heap_id, heap->id);
  segment->first_class = heap_is_first_class(heap);
  heap->last_huge = max_size(heap->last_huge, segment->serial);
  lock_release(&segments_lock);
  if (segment->tid == heap->thread->tid) return;
  segment->tid = heap->thread->tid;
  segment_publish(segment);
}

// `slack` is further room below the block.
static struct page *new_huge(struct heap *heap, const struct request *request, size_t alignment,
                             enum placement placement, size_t slack, struct single *single) {
  // A row of a big block is longer too.
  size_t wide =
      min_size(max_size(request->size / ROWS_AT_LEAST, 2 * WIDE_GUARD_BYTES), WIDEST_GUARD);
  size_t guard = !SECURE ? 0 : request->wide_guard ? align_up(wide, os_page_size) : os_page_size;
  size_t room = align_up(STAGGER_BYTES + room_for(request, alignment), os_page_size) + slack;
  bool filled = request->dense && request->size >= HUGE_PAGES_FROM;
  struct span_wish wish = {.slices = divide_up(room + 2 * guard, SLICE_BYTES),
                           .huge_pages = options.huge_pages && filled,
                           .only = heap->pools[0]->only};
  struct segment *segment = segment_create_huge(wish);
  if (!segment) return NULL;
  struct span *span = &segment->span;
  struct page_plan plan = {
      .kind = PAGE_HUGE, .region_class = REGION_CLASS_HUGE, .slices = wish.slices};
  struct page *page = page_create(&plan, segment, span->start, &heap->thread->secrets);
  if (!page) {
    segment_destroy(segment, !span->zeroed);
    return NULL;
  }
  *single = lay_out_huge(heap->thread, request, alignment, placement, span->start + guard + slack);
  single->room_start -= slack;
  // Zeroing would touch the parts that hold no memory yet.
  bool purge = request->zeroed && !span->zeroed && !span->warm && !span->arena->slices.pinned;
  single->zeroed = span->zeroed || (purge && os_purge(span->start, span->size));
  if (SECURE) segment_guard(segment, single->room_start - guard, single->room_end, guard);
  segment->tid = heap->thread->tid;
  segment_enlist(segment);
  show_as_heaps(segment, heap);
  return page;
}

static struct page *take_huge(struct heap *heap, const struct request *request, size_t alignment,
                              enum placement placement, struct single *layout) {
  if (placement != PLACE_ANYWHERE || request->reserve || alignment >= os_page_size ||
      heap->pools[0]->only)
    return new_huge(heap, request, alignment, placement, 0, layout);
  size_t room = room_for(request, alignment), slack = 0, idle = 0;
  struct page *page = spare_huge_take(room, &slack, &idle);
  if (!page) return new_huge(heap, request, alignment, placement, slack, layout);
  const struct single *old = single_of(page);
  size_t offset = stagger(heap->thread, old->room_end - old->room_start - room);
  *layout = (struct single){
      .room_start = old->room_start,
      .room_end = old->room_end,
      .idle_bytes = idle,
      .start = request_start_below(request, alignment,
                                   old->room_end - offset - LEAST_REAR_CANARY - request->size)};
  if (old->purged) {
    FOOTPRINT_ADD(active_bytes, page->size);
    layout->zeroed = request->zeroed && os_purge(old->room_start, old->room_end - old->room_start);
  }
  show_as_heaps(page->segment, heap);
  return page;
}

// Page faults cost far more than filling, so memory is given up only for a block that is the
// biggest yet, which would get a new mapping from glibc too, and only if little of it was written
// to.
static void zero(const struct page *page, struct range range) {
  static size_t biggest = SMALLEST_PROBED_RANGE;
  size_t size = range.end - range.start;
  bool is_biggest = size > load_relaxed(&biggest);
  if (is_biggest) store_relaxed(&biggest, size);
  if (is_biggest && segment_is_private(page->segment) && written_probes(range) <= 1)
    clear_sparsely(range.start, size);
  else
    fill_bytes(range.start, 0, size);
}

bool single_take(struct heap *heap, const struct request *request, size_t alignment,
                 enum placement placement, struct block *block) {
  if (request->size + request->reserve > LARGEST_REQUEST || alignment > LARGEST_REQUEST)
    return false;
  housekeeping_beat(heap->thread);
  size_t guard = SECURE && options.guard_pages ? os_page_size : 0;
  size_t slices = divide_up(max_size(room_for(request, alignment), 1) + guard, SLICE_BYTES);
  struct single layout;
  struct page *page = placement == PLACE_ANYWHERE && slices <= LONGEST_PAGE_SLICES
                          ? take_large(heap, request, alignment, slices, &layout)
                          : take_huge(heap, request, alignment, placement, &layout);
  if (!page) return false;
  layout.size = request->size;
  layout.resizes = request->resizes;
  layout.shrinks = request->shrinks;
  ASSERT(layout.start + request->size + request->reserve <= layout.room_end);
  // A walk may be looking at the page's last block.
  lock_acquire(&page->segment->lock);
  store_relaxed(&page->cells[1].state, SLOT_BUSY);
  *single_of(page) = layout;
  // The new block may cover the old one's canaries.
  if (SECURE && page->extent > 0) page->canary = canary_from(random_next(&heap->thread->secrets));
  lock_release(&page->segment->lock);
  if (request->zeroed && !layout.zeroed) zero(page, range_at(layout.start, request->size));
  if (page->extent == 0) {
    page->extent = 1;
    page_open(page);
  } else {
    tally_avoid_overflow(page, heap->thread);
    store_relaxed(&page->shown->single_bytes, request->size);
  }
  statistics_watch_peak(request->size);
  *block = block_in_slot(page, 1);
  return true;
}

bool single_seal(const struct block *block, bool purges) {
  struct page *page = block->page;
  struct single *single = single_of(page);
  const struct arena *arena = page->segment->span.arena;
  // A walk that saw the block live ends before its memory goes.
  lock_acquire(&page->segment->lock);
  lock_release(&page->segment->lock);
  if (arena && arena->slices.pinned) return false;
  size_t size = block->room_end - block->room_start;
  single->sealed = os_protect(block->room_start, size, false);
  if (!single->sealed || !purges) return single->sealed;
  os_put_in_core(page->start, page->size, false);
  single->purged = os_purge(page->start, page->size);
  if (single->purged)
    FOOTPRINT_SUBTRACT(active_bytes, page->size);
  else
    os_put_in_core(page->start, page->size, true);
  return true;
}

bool single_hollow(const struct block *block) {
  uintptr_t start = align_up(block->start + REAR_CANARY_BOUNDARY + LONG_REAR_CANARY, os_page_size);
  uintptr_t end = align_down(block->start + block->size - 1, os_page_size);
  if (start >= end || !os_purge(start, end - start)) return false;
  FOOTPRINT_SUBTRACT(active_bytes, block->page->size);
  return single_of(block->page)->purged = true;
}

bool single_unseal(const struct block *block) {
  const struct single *single = single_of(block->page);
  size_t size = block->room_end - block->room_start;
  // A mapping of its own is about to go.
  if (!single->sealed || !block->page->segment->span.arena) return true;
  if (single->purged) os_put_in_core(block->page->start, block->page->size, true);
  return os_protect(block->room_start, size, true);
}
