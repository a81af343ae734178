// Changing the size of a recorded block where it is. It then counts as allocated anew by `stack`.
#pragma once

#include "debug/profile.h"
#include "debug/tracked.h"

// Takes an acquired block.
void resize_recorded(struct thread *thread, struct block *block, size_t size, stack_id stack,
                     const char *function);

ALWAYS_INLINE void record_resize(struct thread *thread, const struct block *block, size_t old_size,
                                 size_t size, stack_id stack) {
  struct debug_thread *debug = debug_of(thread);
  struct slot_record *record = record_of_block(block);
  stack_id old_stack = record_allocation(record).stack;
  unsigned old_weight = record_weight(record), weight = old_weight;
  enum site_change freeing = tracked_kind_of_free(debug, block->start);
  if (weight != WEIGHT_EXACT) weight = profile_weigh_growth(thread, weight, old_size, size);
  record_set_allocation(record, size, (struct event){stack, thread->tid}, weight);
  debug->last_block = block->start;
  debug->profiled_at = debug->until_profiled;
  if (likely(old_weight))
    sites_count_resize(&debug->sites, old_stack, stack, freeing,
                       profile_amount(old_weight, old_size), profile_amount(weight, size));
  else if (weight)
    sites_count(&debug->sites, stack, SITE_ALLOCATES, profile_amount(weight, size));
}

// Those that block_resize checks: the ends next to the block, and what it is about to take over.
ALWAYS_INLINE bool has_near_canaries(const struct block *block, size_t size) {
  uint64_t canary = block->page->canary, in_front = pattern_at(block->start, canary);
  uintptr_t end = block->start + block->size, last = block->start + max_size(size, block->size);
  uint64_t damage = (load_word(block->start - LEAST_FRONT_CANARY) ^ in_front) |
                    (load_word(block->start - sizeof damage) ^ in_front) |
                    (load_word(last) ^ pattern_at(last, canary));
  for (uintptr_t at = end; at < last; at += sizeof damage)
    damage |= load_word(at) ^ pattern_at(end, canary);
  return damage == 0;
}

ALWAYS_INLINE void move_end(const struct page *page, uintptr_t end, uintptr_t new_end) {
  if (new_end > end)
    pattern_fill(end, new_end, debugging() && options.junk ? junk_pattern : 0);
  else
    pattern_fill(new_end, end, page->canary);
}

// The fast path, for a live block whose canary would end where it does now. On anything else,
// damage included, it does nothing and says so.
ALWAYS_INLINE bool resize_recorded_quickly(struct thread *thread, const struct block *block,
                                           size_t size, stack_id stack) {
  struct page *page = block->page;
  struct block resized = *block;
  resized.size = size;
  if (unlikely(block_is_guarded(block) || page->unlisted || load_relaxed(&page->host_protected)) ||
      !block_can_resize(block, size) || rear_canary_end(block) != rear_canary_end(&resized) ||
      unlikely(!has_near_canaries(block, size)) ||
      unlikely(!cell_acquire(&page->cells[block->number], block->state)))
    return false;

  move_end(page, block->start + block->size, block->start + size);
  if (page_has(page, HOLDS_ONE_BLOCK)) store_relaxed(&single_of(page)->size, size);
  tally_resize(page, block->size, size, page_is_ours(page));
  record_resize(thread, block, block->size, size, stack);
  // Release pairs with block_in_slot, in a walk.
  store_release(&page->cells[block->number].state, block->state);
  this_thread.traffic.freed += block->size;
  this_thread.traffic.allocated += size;
  return true;
}

// The same in fewer steps, for a block with a page to itself that the stack in its record makes a
// few bytes longer or shorter. The caller has seen that it has no guard and counts for itself.
ALWAYS_INLINE bool resize_single_again(struct thread *thread, struct page *page, size_t size) {
  struct single *single = single_of(page);
  const slot_state live = (slot_state)live_tag(FAMILY_MALLOC);
  struct block block = {.page = page, .start = single->start, .size = load_relaxed(&single->size)};
  uintptr_t end = block.start + block.size, new_end = block.start + size;
  if (unlikely(((end + LONG_REAR_CANARY - 1) ^ (new_end + LONG_REAR_CANARY - 1)) >=
               REAR_CANARY_BOUNDARY) ||
      unlikely(size > single->room_end - block.start - LEAST_REAR_CANARY) ||
      unlikely(load_relaxed(&page->cells[1].state) != live) ||
      unlikely(page->unlisted || load_relaxed(&page->host_protected)) ||
      unlikely(!has_near_canaries(&block, size)) || unlikely(!cell_acquire(&page->cells[1], live)))
    return false;

  move_end(page, end, new_end);
  store_relaxed(&single->size, size);
  store_relaxed(&page->shown->single_bytes, size);
  store_release(&page->cells[1].state, live);
  struct debug_thread *debug = debug_of(thread);
  enum site_change freeing = tracked_kind_of_free(debug, block.start);
  debug->last_block = block.start;
  debug->profiled_at = debug->until_profiled;
  this_thread.traffic.freed += block.size;
  this_thread.traffic.allocated += size;
  stack_id stack = record_allocation(&page->records[1]).stack;
  sites_count_resize(&debug->sites, stack, stack, freeing, (struct site_amount){1, block.size},
                     (struct site_amount){1, size});
  return true;
}
