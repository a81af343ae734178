#include "core/release.h"

#include "core/abandoned.h"
#include "core/single.h"

static bool is_huge(const struct page *page) {
  return page->kind == PAGE_SINGLE && page->region_class == REGION_CLASS_HUGE;
}

static void count_remote_free(void) {
  struct thread *thread = current_thread;
  if (thread && thread->shown) store_relaxed(&thread->shown->remote_frees, ++thread->remote_frees);
}

ALWAYS_INLINE void free_slot(const struct block *block, bool count) {
  struct page *page = block->page;
  bool ours = page_is_ours(page);
  if (unlikely(is_huge(page))) {
    if (count) tally_local_free(page, block->size);
    huge_release(block);
  } else if (ours ||
             (load_relaxed(&page->owner) == OWNER_NONE && abandoned_borrow(page->segment))) {
    if (count) tally_local_free(page, block->size);
    bool wake = free_list_push_local(page, block->number);
    if (!ours) {
      if (count) count_remote_free();
      abandoned_give_back(page);
    } else if (wake) {
      heap_wake(page);
    }
  } else {
    if (count) count_remote_free();
    uint64_t tally = count ? tally_remote_free(page, block->size) : 0;
    if (free_list_push_remote(page, block->number, tally)) thread_announce(page);
  }
}

void block_release(const struct block *block) { free_slot(block, true); }
void block_recycle(const struct block *block) { free_slot(block, false); }

void block_count_free(const struct block *block) {
  struct page *page = block->page;
  if (likely(page_is_ours(page)) || is_huge(page)) {
    tally_local_free(page, block->size);
  } else {
    count_remote_free();
    add_relaxed(&page->thread_free, tally_remote_free(page, block->size));
  }
}

bool block_can_resize(const struct block *block, size_t size) {
  enum { MOST_PLAIN_SLACK = (1 << (16 - TAG_BITS)) - 1, HARMLESS_WASTE = 64 };
  bool plain = block->page->kind == PAGE_PLAIN;
  size_t room = block->room_end - block->start;
  size_t canary = plain ? LEAST_CANARY : block_is_guarded(block) ? 0 : LEAST_REAR_CANARY;
  if (size > room - canary || (plain && room - size > MOST_PLAIN_SLACK)) return false;
  return size >= block->size || size + HARMLESS_WASTE >= room / 2;
}

void block_resize(struct block *block, size_t size) {
  struct page *page = block->page;
  tally_resize(page, block->size, size, page_is_ours(page));
  block->size = size;
  if (page->kind == PAGE_PLAIN) {
    block->state = plain_state(page->slot_size - size, family_of(block->state));
  } else if (page->kind == PAGE_SINGLE) {
    store_relaxed(&single_of(page)->size, size);
  } else {
    uint64_t *allocated = &record_of_block(block)->allocated;
    store_relaxed(allocated, (uint64_t)size << EVENT_BITS | (*allocated & EVENT_MASK));
  }
  block_write_rear_canary(block);
}
