#include "core/heap/release.h"

#include "core/heap/abandoned.h"
#include "core/heap/single.h"

static void count_remote_free(void) {
  struct thread *thread = this_thread.state;
  if (thread && thread->shown) store_relaxed(&thread->shown->remote_frees, ++thread->remote_frees);
}

ALWAYS_INLINE void free_elsewhere(struct page *page, size_t number, size_t size, bool count) {
  if (count) count_remote_free();
  if (load_relaxed(&page->owner) == OWNER_NONE && abandoned_borrow(page->segment)) {
    if (count) tally_local_free(page, size);
    free_list_push_local(page, number);
    abandoned_give_back(page);
  } else if (free_list_push_remote(page, number, count ? tally_remote_free(page, size) : 0)) {
    thread_announce(page);
  }
}

ALWAYS_INLINE void free_slot(const struct block *block, bool count) {
  struct page *page = block->page;
  ASSERT(!SECURE || !is_live(page->states[block->number]));
  if (likely(page_is_ours(page))) {
    if (count) tally_local_free(page, block->size);
    if (free_list_push_local(page, block->number)) heap_wake(page);
  } else if (page_has(page, HAS_NO_OWNER)) {
    if (count) tally_local_free(page, block->size);
    huge_release(block);
  } else {
    free_elsewhere(page, block->number, block->size, count);
  }
}

// If two threads get past the check at once, the owner later finds the slot listed twice.
bool plain_release_remote(uintptr_t address, enum family family, size_t size) {
  struct page *page = page_map_find(address);
  if (!page || page->kind != PAGE_PLAIN || page_is_ours(page)) return false;
  struct plain_block block;
  if (!plain_verify(page, address, family, &block)) return false;
  if (SECURE && size != SIZE_UNKNOWN && size != block.size) return false;
  free_elsewhere(page, block.number, block.size, true);
  return true;
}

void block_release(const struct block *block) { free_slot(block, true); }
void block_recycle(const struct block *block) { free_slot(block, false); }

void block_count_free(const struct block *block) {
  struct page *page = block->page;
  if (likely(page_is_ours(page)) || page_has(page, HAS_NO_OWNER)) {
    tally_local_free(page, block->size);
  } else {
    count_remote_free();
    add_relaxed(&page->thread_free, tally_remote_free(page, block->size));
  }
}

bool block_can_resize(const struct block *block, size_t size) {
  size_t room = block->room_end - block->start;
  if (block->page->kind == PAGE_PLAIN) return size == block->size || plain_fits(room, size);
  if (size > room - (block_is_guarded(block) ? 0 : LEAST_REAR_CANARY)) return false;
  return size >= block->size || is_worth_keeping(room, size);
}

void block_resize(struct block *block, size_t size) {
  struct page *page = block->page;
  ASSERT(block->start + size <= block->room_end);
  tally_resize(page, block->size, size, page_is_ours(page));
  block_set_size(block, size);
  block_write_rear_canary(block);
}
