#include "core/walk.h"

enum { HASTY_ATTEMPTS = 1000 };

static bool walk_page(struct walk *walk, struct page *page, slot_visitor *visit, void *context) {
  if (walk->page_start != page->start) walk->last_number = 0;
  walk->page_start = page->start;
  size_t extent = load_relaxed(&page->extent);
  for (size_t number = walk->last_number + 1; number <= extent; number++) {
    if (tag_of(load_relaxed(&page->states[number])) == SLOT_UNUSED) continue;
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
  if (walk->segment.serial != segment->serial)
    *walk = (struct walk){.segment = {segment, segment->serial}, .hasty = walk->hasty};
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
