#include "core/walk.h"

enum { HASTY_ATTEMPTS = 1000, DEAD_SLOTS_PER_VISIT = 16 };

// The owner may be changing the tally, so the answer may be out of date.
__attribute__((no_sanitize("thread"))) static bool has_live_blocks(const struct page *page) {
  return tally_blocks(*(const volatile uint64_t *)&page->tally - load_relaxed(&page->thread_free));
}

static bool walk_page(struct walk *walk, struct page *page, slot_visitor *visit, void *context) {
  if (walk->page_start != page->start) walk->last_number = 0;
  walk->page_start = page->start;
  size_t extent = load_relaxed(&page->extent);
  if (walk->for_live_blocks && !has_live_blocks(page)) extent = min_size(extent, 1);
  for (size_t number = walk->last_number + 1; number <= extent; number++) {
    slot_state state = load_relaxed(&page->states[number]);
    if (tag_of(state) == SLOT_UNUSED) continue;
    if (walk->for_live_blocks && !is_live(state) && number % DEAD_SLOTS_PER_VISIT != 1) continue;
    struct block block = block_in_slot(page, number);
    if (!visit(&block, context)) {
      walk->last_number = number;
      return false;
    }
  }
  return true;
}

static bool walk_segment(struct walk *walk, struct segment *segment, slot_visitor *visit,
                         void *context) {
  if (walk->segment.serial != segment->serial) {
    walk->segment = (struct segment_cursor){segment, segment->serial};
    walk->page_start = 0;
  }
  if (!walk->hasty) lock_acquire(&segment->lock);
  for (int attempt = 0; walk->hasty && !lock_try(&segment->lock); attempt++) {
    if (attempt == HASTY_ATTEMPTS) return true;
    os_yield();
  }
  struct page *page = page_in_segment(segment, walk->page_start);
  while (page && walk_page(walk, page, visit, context))
    page = page_in_segment(segment, page->start + page->size);
  lock_release(&segment->lock);
  return !page;
}

bool walk_slots_locked(struct walk *walk, slot_visitor *visit, void *context) {
  struct segment *segment = segments_resume(&walk->segment);
  while (segment && walk_segment(walk, segment, visit, context)) segment = segments_after(segment);
  return !segment;
}

bool walk_slots(struct walk *walk, slot_visitor *visit, void *context) {
  if (!walk->hasty) segments_lock();
  for (int attempt = 0; walk->hasty && !segments_try_lock(); attempt++) {
    if (attempt == HASTY_ATTEMPTS) return true;
    os_yield();
  }
  bool ended = walk_slots_locked(walk, visit, context);
  segments_unlock();
  return ended;
}
