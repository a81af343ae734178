#include "core/heap/release.h"

#include "core/heap/abandoned.h"
#include "core/heap/spare_huge.h"

static void count_remote_free(void) {
  struct thread *thread = this_thread.state;
  if (!thread) return;
  thread->remote_frees++;
  if (thread->shown) store_relaxed(&thread->shown->remote_frees, thread->remote_frees);
}

ALWAYS_INLINE void free_elsewhere(struct page *page, size_t number, size_t size, bool count) {
  if (count) count_remote_free();
  if (load_relaxed(&page->owner) == OWNER_NONE && abandoned_borrow(page->segment)) {
    if (count) tally_local_free(page, size);
    if (page->kind == PAGE_PLAIN) cell_forget_remote_free(&page->cells[number]);
    free_list_push_local(page, number);
    abandoned_give_back(page);
  } else if (free_list_push_remote(page, number, count ? tally_remote_free(page, size) : 0)) {
    thread_announce(page);
  }
}

ALWAYS_INLINE void free_slot(const struct block *block, bool count) {
  struct page *page = block->page;
  ASSERT(!SECURE || !is_live(page->cells[block->number].state));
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

bool cell_take_remotely(union slot_cell *cell, slot_state seen, enum slot_tag tag) {
  uint16_t extra = load_relaxed(&cell->extra);
  return compare_and_swap(&cell->whole, &(uint32_t){cell_of(seen, extra)},
                          cell_of(with_tag(seen, tag), extra | FREED_REMOTELY));
}

bool plain_release_remote(struct page *page, uintptr_t address, enum family family, size_t size) {
  if (page->kind != PAGE_PLAIN || page_is_ours(page)) return false;
  struct plain_block block;
  if (!plain_verify(page, address, family, &block)) return false;
  if (SECURE && size != SIZE_UNKNOWN && size != block.size) return false;
  if (SECURE && !cell_take_remotely(&page->cells[block.number], block.state, SLOT_PENDING))
    return false;
  if (SECURE) plain_poison_write(page, address, block.slot_size - block.size, false);
  this_thread.traffic.freed += block.size;
  free_elsewhere(page, block.number, block.size, true);
  return true;
}

void block_release(const struct block *block) {
  struct page *page = block->page;
  if (SECURE && page->kind == PAGE_PLAIN) {
    union slot_cell *cell = &page->cells[block->number];
    if (page_is_ours(page)) {
      // The page may have become ours since the block was acquired.
      if (block->acquired_remotely) cell_forget_remote_free(cell);
    } else if (!cell_take_remotely(cell, with_tag(block->state, SLOT_BUSY), SLOT_PENDING)) {
      blame_racing_frees(page, block->number);
      return;
    }
    plain_poison_write(page, block->start, slack_of(block->state), false);
  }
  free_slot(block, true);
}

void block_recycle(const struct block *block) { free_slot(block, false); }

void slot_recycle_remotely(struct page *page, size_t number) {
  free_elsewhere(page, number, 0, false);
}

void slot_count_remote_free(struct page *page, size_t size) {
  count_remote_free();
  add_relaxed(&page->thread_free, tally_remote_free(page, size));
}

void block_count_free(const struct block *block) {
  if (likely(page_is_ours(block->page)) || page_has(block->page, HAS_NO_OWNER))
    tally_local_free(block->page, block->size);
  else
    slot_count_remote_free(block->page, block->size);
}

// What is in `a` and not in `b`: below it, and above it.
static void subtract(struct range a, struct range b, struct range rest[2]) {
  rest[0] = (struct range){a.start, max_size(a.start, min_size(a.end, b.start))};
  rest[1] = (struct range){min_size(a.end, max_size(a.start, b.end)), a.end};
}

static void move_rear_canary(const struct block *block, size_t size, const char *function) {
  struct block resized = *block;
  resized.size = size;
  struct range old = {block->start + block->size, rear_canary_end(block)},
               new = {block->start + size, rear_canary_end(&resized)};
  struct range dropped[2], added[2];
  subtract(old, new, dropped);
  subtract(new, old, added);
  uint64_t canary = block->page->canary;
  bool intact =
      pattern_is_intact(old.start, min_size(old.end, old.start + LEAST_REAR_CANARY), canary) &&
      pattern_is_intact(max_size(block->room_start, block->start - LEAST_FRONT_CANARY),
                        block->start, canary);
  for (size_t i = 0; i < 2; i++)
    intact = intact && pattern_is_intact(dropped[i].start, dropped[i].end, canary);
  if (unlikely(!intact)) blame_damage(block, function);
  for (size_t i = 0; i < 2; i++) {
    pattern_fill(dropped[i].start, dropped[i].end, 0);
    pattern_fill(added[i].start, added[i].end, canary);
  }
}

void block_resize(struct block *block, size_t size, const char *function) {
  struct page *page = block->page;
  ASSERT(block->start + size <= block->room_end);
  if (SECURE && page->kind == PAGE_PLAIN) {
    block_check(block, function);
    word_canary_rewrite(block->room_end, slack_of(block->state), 0);
    word_canary_rewrite(block->room_end, page->slot_size - size, page->canary);
  } else if (SECURE) {
    move_rear_canary(block, size, function);
  }
  tally_resize(page, block->size, size, page_is_ours(page));
  block_set_size(block, size);
}
