#include "core/page/walk.h"

#include "base/os/os.h"

enum { HASTY_ATTEMPTS = 1000, DEAD_SLOTS_PER_VISIT = 16 };

// The owner may be changing the tally, so the answer may be out of date.
RACY static bool has_live_blocks(const struct page *page) {
  return tally_blocks(*(const volatile uint64_t *)&page->tally) !=
         tally_blocks(load_relaxed(&page->thread_free));
}

static bool walk_page(struct walk *walk, struct page *page, bool for_live_blocks,
                      slot_visitor *visit, void *context) {
  if (walk->page_start != page->start) walk->last_number = 0;
  walk->page_start = page->start;
  size_t extent = load_relaxed(&page->extent);
  bool chooses = walk->wants && page->slot_size;
  if (chooses && !walk->wants(range_at(slot_start(page, 1), max_size(extent, 1) * page->slot_size)))
    return true;
  if (for_live_blocks && !has_live_blocks(page)) extent = min_size(extent, 1);
  for (size_t number = walk->last_number + 1; number <= extent; number++) {
    // With the start of the next, which may count as its canary.
    if (chooses && !walk->wants(range_at(slot_start(page, number), page->room_size + 1))) continue;
    slot_state state = load_relaxed(&page->cells[number].state);
    if (tag_of(state) == SLOT_UNUSED) continue;
    if (for_live_blocks && !is_live(state) && number % DEAD_SLOTS_PER_VISIT != 1) continue;
    struct block block = block_in_slot(page, number);
    if (!visit(&block, context)) {
      walk->last_number = number;
      return false;
    }
  }
  return true;
}

// The last page of the segment that starts at or below `address`, or NULL.
static struct page *page_at_or_below(const struct segment *segment, uintptr_t address) {
  for (uintptr_t at = address; at >= segment->span.start; at -= SLICE_BYTES) {
    struct page *page = page_map_find(at);
    if (page) return page;
  }
  return NULL;
}

static bool walk_segment_back(struct walk *walk, struct segment *segment, slot_visitor *visit,
                              void *context) {
  if (walk->segment.serial != segment->serial) {
    walk->segment = (struct segment_cursor){segment, segment->serial};
    walk->page_start = segment->span.start + segment->span.size - SLICE_BYTES;
    walk->last_number = 0;
  }
  lock_acquire(&segment->lock);
  struct page *page = page_at_or_below(segment, walk->page_start);
  while (page && walk_page(walk, page, true, visit, context))
    page = page_at_or_below(segment, page->start - SLICE_BYTES);
  lock_release(&segment->lock);
  return !page;
}

bool walk_live_slots_back(struct walk *walk, slot_visitor *visit, void *context) {
  struct segment *segment = segments_resume_back(&walk->segment);
  while (segment && walk_segment_back(walk, segment, visit, context))
    segment = segments_before(segment);
  return !segment;
}

// False if a hasty walk gives up.
static bool lock_for(const struct walk *walk, struct lock *lock) {
  if (!walk->hasty) lock_acquire(lock);
  for (int attempt = 0; walk->hasty && !lock_try(lock); attempt++) {
    if (attempt == HASTY_ATTEMPTS) return false;
    os_yield();
  }
  return true;
}

static bool walk_segment(struct walk *walk, struct segment *segment, slot_visitor *visit,
                         void *context) {
  if (walk->segment.serial != segment->serial) {
    walk->segment = (struct segment_cursor){segment, segment->serial};
    walk->page_start = 0;
  }
  if (!lock_for(walk, &segment->lock)) return true;
  struct page *page = page_in_segment(segment, walk->page_start);
  while (page && walk_page(walk, page, false, visit, context))
    page = page_in_segment(segment, page->start + page->size);
  lock_release(&segment->lock);
  return !page;
}

bool walk_slots(struct walk *walk, slot_visitor *visit, void *context) {
  if (!lock_for(walk, &segments_lock)) return true;
  struct segment *segment = segments_resume(&walk->segment);
  while (segment && walk_segment(walk, segment, visit, context)) segment = segments_after(segment);
  lock_release(&segments_lock);
  return !segment;
}
