#include "core/heap/single.h"

#include "base/options.h"
#include "base/os/os.h"
#include "core/heap/housekeeping.h"
#include "core/memory/footprint.h"
#include "core/memory/purge.h"
#include "core/page/statistics.h"

// Big blocks would otherwise all start at the same offset, and compete for the same cache sets.
enum { STAGGER_BYTES = 4096 };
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

static struct page *new_large(struct heap *heap, const struct request *request, size_t alignment,
                              size_t slices) {
  bool zeroed;
  struct page *page = heap_new_single(heap, slices, &zeroed);
  if (!page) return NULL;
  size_t usable = page->size - (page->guard_after ? os_page_size : 0);
  size_t offset = stagger(heap->thread, usable - room_for(request, alignment));
  *single_of(page) = (struct single){
      .room_start = page->start,
      .room_end = page->start + usable,
      .start = request_start_from(request, alignment, page->start + offset + LEAST_FRONT_CANARY),
      .zeroed = zeroed};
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
                         .guarded = placement != PLACE_ANYWHERE};
}

static struct page *new_huge(struct heap *heap, const struct request *request, size_t alignment,
                             enum placement placement) {
  size_t guard = SECURE ? os_page_size : 0;
  size_t room = align_up(STAGGER_BYTES + room_for(request, alignment), os_page_size);
  // Only a block that is being grown is known to be filled, rather than touched here and there.
  bool filled = request->reserve > 0 && request->size >= HUGE_PAGES_FROM;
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
  struct single *single = single_of(page);
  *single = lay_out_huge(heap->thread, request, alignment, placement, span->start + guard);
  // Zeroing would touch the parts that hold no memory yet.
  bool purge = request->zeroed && !span->zeroed && !span->warm && !span->arena->slices.pinned;
  single->zeroed = span->zeroed || (purge && os_purge(span->start, span->size));
  if (SECURE) segment_guard(segment, single->room_start - guard, single->room_end, guard);
  segment->tid = heap->thread->tid;
  segment->heap_id = heap->id;
  segment->first_class = heap_is_first_class(heap);
  segment_enlist(segment);
  heap->last_huge = segment->serial;
  return page;
}

bool single_take(struct heap *heap, const struct request *request, size_t alignment,
                 enum placement placement, struct block *block) {
  if (request->size + request->reserve > LARGEST_REQUEST || alignment > LARGEST_REQUEST)
    return false;
  housekeeping_beat(heap->thread);
  size_t guard = SECURE && options.guard_pages ? os_page_size : 0;
  size_t slices = divide_up(max_size(room_for(request, alignment), 1) + guard, SLICE_BYTES);
  struct page *page = placement == PLACE_ANYWHERE && slices <= LONGEST_PAGE_SLICES
                          ? new_large(heap, request, alignment, slices)
                          : new_huge(heap, request, alignment, placement);
  if (!page) return false;
  struct single *single = single_of(page);
  single->size = request->size;
  single->resizes = request->resizes;
  ASSERT(single->start + request->size + request->reserve <= single->room_end);
  if (request->zeroed && !single->zeroed) fill_bytes(single->start, 0, request->size);
  page->extent = 1;
  page_open(page);
  statistics_watch_peak(request->size);
  *block = block_in_slot(page, 1);
  return true;
}

void huge_seal(const struct block *block) {
  struct page *page = block->page;
  struct single *single = single_of(page);
  const struct arena *arena = page->segment->span.arena;
  // A walk that saw the block live ends before its memory goes.
  lock_acquire(&page->segment->lock);
  lock_release(&page->segment->lock);
  if (arena && arena->slices.pinned) return;
  single->purged = os_purge(page->start, page->size);
  if (single->purged) FOOTPRINT_SUBTRACT(active_bytes, page->size);
  single->sealed = os_protect(block->room_start, block->room_end - block->room_start, false);
  if (single->sealed) os_put_in_core(block->room_start, block->room_end - block->room_start, false);
}

void huge_release(const struct block *block) {
  struct page *page = block->page;
  struct segment *segment = page->segment;
  const struct single *single = single_of(page);
  bool dirty = !single->purged || single->reopened;
  bool usable = !single->sealed || !segment->span.arena ||
                os_protect(block->room_start, block->room_end - block->room_start, true);
  // Rather than let others have inaccessible memory, keep it for ever.
  if (!usable) return;
  if (single->sealed && segment->span.arena)
    os_put_in_core(block->room_start, block->room_end - block->room_start, true);
  if (single->purged) FOOTPRINT_ADD(active_bytes, page->size);
  page_destroy(page, this_thread.state);
  segment_destroy(segment, dirty);
  purge_if_over_budget();
}

enum { SMALL_STEP_DIVISOR = 8 };
// A bigger block gives its memory back as it is copied, so that a move does not double it.
#define MOVE_STEP (4 * MiB)

uint32_t resizes_after(const struct block *block, size_t size) {
  size_t step = max_size(size, block->size) - min_size(size, block->size);
  if (!page_has(block->page, HOLDS_ONE_BLOCK) || step > block->size / SMALL_STEP_DIVISOR) return 0;
  return (uint32_t)min_size(single_of(block->page)->resizes + 1, EXACT_RESIZES);
}

// Growing by half again makes a run of small steps take linear time in all.
size_t reserve_for(const struct block *block, const struct request *request) {
  if (request->size <= block->size || !page_has(block->page, HOLDS_ONE_BLOCK)) return 0;
  if (block_is_guarded(block) && request->resizes < EXACT_RESIZES) return 0;
  size_t ample = block->size + block->size / 2;
  return ample - min_size(ample, request->size);
}

void move_contents(void *to, const struct block *from, size_t size) {
  size_t done = 0;
  if (!from->page->segment->span.arena) {
    for (size_t step; (step = MOVE_STEP - (from->start + done) % MOVE_STEP) < size - done;
         done += step) {
      copy_bytes((char *)to + done, (const void *)(from->start + done), step);
      if (step == MOVE_STEP) os_purge(from->start + done, step);
    }
  }
  copy_bytes((char *)to + done, (const void *)(from->start + done), size - done);
}
