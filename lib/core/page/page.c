#include "core/page/page.h"

#include "base/meta.h"
#include "base/os/guard.h"
#include "base/os/os.h"
#include "core/memory/footprint.h"
#include "core/page/blame.h"
#include "core/page/poison.h"
#include "core/page/tally.h"

static struct page *new_descriptor(enum page_kind kind, size_t capacity) {
  size_t records_at =
      align_up(offsetof(struct page, cells) + (capacity + 2) * sizeof(union slot_cell),
               sizeof(struct slot_record));
  size_t size = records_at;
  if (kind != PAGE_PLAIN) size += (capacity + 1) * sizeof(struct slot_record);
  if ((unsigned)kind & HOLDS_ONE_BLOCK) size += sizeof(struct single);
  struct page *page = meta_allocate(size);
  if (!page) return NULL;
  page->kind = (uint8_t)kind;
  page->capacity = (uint16_t)capacity;
  if (kind != PAGE_PLAIN) page->records = (struct slot_record *)(void *)((char *)page + records_at);
  return page;
}

// The first pages of a process have few, so that their descriptors share a few OS pages.
static size_t most_slots(const struct page_plan *plan) {
  enum { SHORT_PAGES = 24, SHORT_DESCRIPTOR_BYTES = 1024 };
  static size_t short_pages;
  size_t each =
      sizeof(union slot_cell) + (plan->kind == PAGE_PLAIN ? 0 : sizeof(struct slot_record));
  bool is_short =
      load_relaxed(&short_pages) < SHORT_PAGES && add_relaxed(&short_pages, 1) <= SHORT_PAGES;
  return (is_short ? SHORT_DESCRIPTOR_BYTES : META_MAX_SIZE - 2 * sizeof(struct page)) / each;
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
  bool guard_after = SECURE && options.guard_pages && !(plan->kind & (GUARDS_SLOTS | HAS_NO_OWNER));
  size_t usable = size - plan->guard_size - (guard_after ? os_page_size : 0);
  size_t capacity = (unsigned)plan->kind & HOLDS_ONE_BLOCK ? 1 : usable / plan->slot_size;

  struct page *page = new_descriptor(plan->kind, min_size(capacity, most_slots(plan)));
  if (!page) return NULL;
  page->segment = segment;
  page->start = start;
  page->size = size;
  page->guard_after = guard_after;
  page->zeroed = plan->zeroed;
  page->follows_other_blocks = SECURE && page_map_last_tombstone(start).first != 0;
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
  if (SECURE && plan->kind == PAGE_PLAIN) {
    page->link_key = random_next(random);
    page->poisoned_size = page->most_poisoned =
        (uint16_t)min_size(plan->slot_size, align_up(max_size(options.poison, 1), CHUNK_BYTES));
  }
  return page;
}

// A guarded page holds memory only in the slots of live blocks, which are counted one by one.
static size_t active_size(const struct page *page) {
  return page_has(page, GUARDS_SLOTS) ? 0 : page->size;
}

void page_open(struct page *page) {
  ASSERT(!page_map_find(page->start) && !page_map_find(page->start + page->size - 1));
  os_lock_lazily(page->start, page->size);
  FOOTPRINT_ADD(active_bytes, active_size(page));
  tally_open(page);
  page_map_set(page->start, page->size, page);
}

static struct tombstone tombstone_of(struct page *page) {
  if (!SECURE || page->extent == 0) return (struct tombstone){0};
  struct block last =
      block_in_slot(page, page->slot_size && page->local_free ? page->local_free : 1);
  uintptr_t first = page->kind == PAGE_RECORDED ? slot_start(page, 1) + LEAST_FRONT_CANARY
                                                : last.start - (last.number - 1) * page->slot_size;
  return (struct tombstone){first, page->slot_size, block_allocation_stack(&last),
                            last.size & ((UINT64_C(1) << 48) - 1), (uint16_t)(last.number - 1)};
}

static void check_freed_blocks(struct page *page) {
  if (page->kind != PAGE_RECORDED || load_relaxed(&page->host_protected)) return;
  for (size_t number = 1; number <= page->extent; number++) {
    struct block block = block_in_slot(page, number);
    if (tag_of(block.state) == SLOT_FREE && unlikely(!freed_block_is_intact(&block)))
      blame_damage(&block, "the quarantine");
  }
}

// Such a thread may still be at work on the slot and the page, so both are kept for ever.
static bool has_racing_free(struct page *page) {
  if (page->kind != PAGE_PLAIN || __libc_single_threaded) return false;
  // The owner's own free comes before these loads.
  __atomic_thread_fence(__ATOMIC_SEQ_CST);
  for (size_t number = 1; number <= page->extent; number++) {
    union slot_cell cell = {.whole = load_relaxed(&page->cells[number].whole)};
    // One that is still pending was being freed by a thread that a fork has left behind.
    if (likely(!(cell.extra & FREED_REMOTELY)) || tag_of(cell.state) > SLOT_FREE) continue;
    if (!page->has_raced) blame_racing_frees(page, number);
    page->has_raced = true;
  }
  return page->has_raced;
}

bool page_may_go(struct page *page) {
  if (SECURE) check_freed_blocks(page);
  return !SECURE || !has_racing_free(page);
}

void page_destroy(struct page *page, struct thread *counter) {
  struct segment *segment = page->segment;
  ASSERT(page_map_find(page->start) == page && !page->set_aside);
  ASSERT(page->used == 0);
  tally_close(page, counter);
  FOOTPRINT_SUBTRACT(active_bytes, active_size(page));
  bool usable = !SECURE || remove_guards(page);
  bool emptied =
      page_has(page, GUARDS_SLOTS) && !segment->slices.pinned && os_purge(page->start, page->size);
  lock_acquire(&segment->lock);
  page_map_clear(page->start, page->size, tombstone_of(page));
  if (usable && !segment->huge) {
    slices_give(&segment->slices, page->start, page->size / SLICE_BYTES, !emptied);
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
