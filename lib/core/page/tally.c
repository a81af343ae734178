#include "core/page/tally.h"

#include "stats/region.h"

#define ALLOCATIONS_MASK ((UINT64_C(1) << TALLY_BLOCKS_SHIFT) - 1)

// Takes the stores of pages that have no record.
static struct region_page unseen;
static uint64_t elsewhere[REGION_CLASSES];

void tally_unlisted(const struct page *page, size_t blocks, size_t bytes) {
  add_relaxed(&region_classes[page->region_class].unlisted_blocks, blocks);
  add_relaxed(&region_classes[page->region_class].unlisted_bytes, bytes);
}

void tally_count_elsewhere(unsigned region_class, uint64_t allocations) {
  add_relaxed(&elsewhere[region_class], allocations);
  add_relaxed(&region_classes[region_class].allocations, allocations);
}

void tally_flush(struct page *page, struct thread *counter) {
  uint64_t allocations = tally_allocations(page->tally);
  if (allocations == 0) return;
  tally_add(page, -allocations);
  if (counter && counter->shown) {
    counter->allocations[page->region_class] += allocations;
    store_relaxed(&counter->shown->allocations[page->region_class],
                  counter->allocations[page->region_class]);
  } else {
    tally_count_elsewhere(page->region_class, allocations);
  }
}

static uint64_t remote_tally(const struct page *page) {
  return load_relaxed(&page->thread_free) & ~ALLOCATIONS_MASK;
}

uint64_t tally_live(const struct page *page) { return page->tally - remote_tally(page); }

static void publish(const struct page *page) {
  struct region_page *shown = page->shown;
  const struct single *single = page_has(page, HOLDS_ONE_BLOCK) ? single_of(page) : NULL;
  bool guarded = page_has(page, GUARDS_SLOTS) || (single && single->guarded);
  region_begin_write(&shown->sequence);
  shown->segment = page->segment->record;
  shown->start = page->start;
  shown->size = page->size;
  shown->block_size = single ? single->room_end - single->room_start : page->slot_size;
  store_relaxed(&shown->single_bytes, single ? single->size : 0);
  store_relaxed(&shown->capacity, page->capacity);
  shown->size_class = page->region_class;
  shown->flags = (uint16_t)((page->guard_after ? REGION_PAGE_GUARD_AFTER : 0) |
                            (guarded ? REGION_PAGE_GUARDED : 0));
  store_relaxed(&shown->tally, page->tally);
  store_relaxed(&shown->remote_tally, remote_tally(page));
  region_end_write(&shown->sequence);
}

void tally_open(struct page *page) {
  bool has_segment = page->segment->record != REGION_NO_RECORD;
  page->record = has_segment ? region_claim(SECTION_PAGES) : REGION_NO_RECORD;
  page->unlisted = page->record == REGION_NO_RECORD;
  page->shown = page->unlisted ? &unseen : region_record(SECTION_PAGES, page->record);
  if (!page->unlisted) publish(page);
}

void tally_close(struct page *page, struct thread *counter) {
  tally_flush(page, counter);
  if (page->unlisted) return;
  ASSERT(page->shown == region_record(SECTION_PAGES, page->record));
  region_begin_write(&page->shown->sequence);
  store_relaxed(&page->shown->capacity, 0);
  region_end_write(&page->shown->sequence);
  region_release(SECTION_PAGES, page->record);
}

void tally_republish(struct page *page) {
  if (!page->unlisted) {
    publish(page);
    return;
  }
  uint64_t live = tally_live(page);
  size_t each = page_has(page, HOLDS_ONE_BLOCK) ? single_of(page)->size : 0;
  tally_unlisted(page, tally_blocks(live), tally_bytes(live) + tally_blocks(live) * each);
}

void tally_publish_classes(void) {
  for (unsigned i = 1; i < REGION_CLASSES; i++) {
    region_classes[i].block_size = i <= SIZE_CLASS_COUNT ? size_class_slot(i) : 0;
    region_classes[i].allocations = elsewhere[i];
  }
}
