#include "core/page/page.h"

#include "base/meta.h"
#include "base/options.h"
#include "base/os/guard.h"
#include "base/os/os.h"
#include "core/memory/footprint.h"
#include "core/memory/page_map.h"
#include "core/page/canary.h"
#include "core/page/tally.h"

static struct page *new_descriptor(enum page_kind kind, size_t capacity) {
  size_t records_at = align_up(offsetof(struct page, states) + (capacity + 2) * sizeof(slot_state),
                               sizeof(struct slot_record));
  size_t size = records_at;
  if (kind != PAGE_PLAIN) size += (capacity + 1) * sizeof(struct slot_record);
  if (kind & HOLDS_ONE_BLOCK) size += sizeof(struct single);
  struct page *page = meta_allocate(size);
  if (!page) return NULL;
  page->kind = (uint8_t)kind;
  page->capacity = (uint16_t)capacity;
  if (kind != PAGE_PLAIN) page->records = (struct slot_record *)(void *)((char *)page + records_at);
  return page;
}

static size_t most_slots(enum page_kind kind) {
  size_t each = sizeof(slot_state) + (kind == PAGE_PLAIN ? 0 : sizeof(struct slot_record));
  return (META_MAX_SIZE - 2 * sizeof(struct page)) / each;
}

static bool install_guards(struct page *page) {
  if (page_has(page, GUARDS_SLOTS)) return guard_install(page->start, page->size);
  if (page->guard_after)
    page->guard_after = guard_install(page->start + page->size - os_page_size, os_page_size);
  return true;
}

static bool remove_guards(const struct page *page) {
  if (page_has(page, GUARDS_SLOTS)) return guard_remove(page->start, page->size);
  return !page->guard_after || guard_remove(page->start + page->size - os_page_size, os_page_size);
}

struct page *page_create(const struct page_plan *plan, struct segment *segment, uintptr_t start,
                         struct random *random) {
  size_t size = plan->slices * SLICE_BYTES;
  ASSERT(start % SLICE_BYTES == 0 && start >= segment->span.start);
  ASSERT(start + size <= segment->span.start + segment->span.size);
  bool guard_after = SECURE && options.guard_pages && !(plan->kind & SEALS_FREED);
  size_t usable = size - plan->guard_size - (guard_after ? os_page_size : 0);
  size_t capacity = plan->kind & HOLDS_ONE_BLOCK ? 1 : usable / plan->slot_size;

  struct page *page = new_descriptor(plan->kind, min_size(capacity, most_slots(plan->kind)));
  if (!page) return NULL;
  page->segment = segment;
  page->start = start;
  page->size = size;
  page->guard_after = guard_after;
  if (!install_guards(page)) {
    meta_free(page);
    return NULL;
  }
  page->queue = (uint8_t)plan->queue;
  page->region_class = (uint8_t)plan->region_class;
  page->owner = OWNER_NONE;
  page->slot_size = (uint32_t)plan->slot_size;
  page->room_size = (uint32_t)(plan->slot_size - plan->guard_size);
  page->base = start + plan->guard_size - plan->slot_size;
  if (plan->slot_size)
    page->slot_reciprocal = divide_up((size_t)1 << RECIPROCAL_SHIFT, plan->slot_size);
  if (SECURE) page->canary = canary_from(random_next(random));
  if (SECURE && plan->kind == PAGE_PLAIN) page->link_key = random_next(random);
  return page;
}

void page_open(struct page *page) {
  ASSERT(!page_map_find(page->start) && !page_map_find(page->start + page->size - 1));
  os_lock_lazily(page->start, page->size);
  FOOTPRINT_ADD(active_bytes, page->size);
  tally_open(page);
  page_map_set(page->start, page->size, page);
}

static struct tombstone tombstone_of(const struct page *page) {
  if (page_has(page, HOLDS_ONE_BLOCK))
    return (struct tombstone){.first = single_of(page)->start, .size = single_of(page)->size};
  size_t offset = page->kind == PAGE_PLAIN ? 0 : record_offset(&page->records[1]);
  if (page->kind == PAGE_RECORDED) offset = LEAST_FRONT_CANARY;
  return (struct tombstone){.first = slot_start(page, 1) + offset, .slot_size = page->slot_size};
}

void page_destroy(struct page *page, struct thread *counter) {
  struct segment *segment = page->segment;
  ASSERT(page_map_find(page->start) == page && !page->set_aside);
  ASSERT(page->used == 0);
  tally_close(page, counter);
  FOOTPRINT_SUBTRACT(active_bytes, page->size);
  bool usable = !SECURE || remove_guards(page);
  lock_acquire(&segment->lock);
  page_map_clear(page->start, page->size, tombstone_of(page));
  if (usable && !segment->huge) {
    slices_give(&segment->slices, page->start, page->size / SLICE_BYTES, true);
    segment_publish_dirty(segment);
  }
  lock_release(&segment->lock);
  meta_free(page);
}

struct page *page_in_segment(const struct segment *segment, uintptr_t address) {
  uintptr_t end = segment->span.start + segment->span.size;
  for (uintptr_t at = max_size(address, segment->span.start); at < end;
       at = align_down(at, SLICE_BYTES) + SLICE_BYTES) {
    struct page *page = page_map_find(at);
    if (page) return page;
  }
  return NULL;
}
