// The fast paths, for blocks in plain pages. On anything unusual they do nothing and say so, and
// the general path then finds out what it was.
#pragma once

#include "core/page/free_list.h"
#include "core/page/tally.h"

// NULL if the page has no free slot, or something is wrong with its first.
ALWAYS_INLINE void *plain_pop(struct page *page, size_t size, enum family family) {
  size_t number = free_list_try_pop(page, true);
  if (unlikely(number == 0)) return NULL;
  ASSERT(size + LEAST_CANARY <= page->slot_size && page_is_ours(page));
  size_t slot_size = page->slot_size, slack = slot_size - size;
  uintptr_t slot = slot_start(page, number);
  tally_add(page, tally_of_block(size) + 1);
  if (SECURE) {
    uint64_t canary = page->canary;
    store_word(slot, 0); // the link would give away the key
    store_word(word_canary_address(slot + slot_size, slack), canary);
  }
  // Release pairs with block_in_slot, in a walk.
  store_release(&page->states[number], plain_state(slack, family));
  if (slot == 0) __builtin_unreachable();
  return (void *)slot;
}

// `size` is below this_thread.fast_size_limit.
ALWAYS_INLINE void *plain_allocate_small(struct heap *heap, size_t size, enum family family) {
  return plain_pop(heap->direct[divide_up(size + LEAST_CANARY, MIN_ALIGNMENT)], size, family);
}

struct plain_block {
  struct page *page;
  uintptr_t start;
  size_t number, slot_size, size;
  slot_state state;
};

// Whether an intact block of that family starts at `address`, which is in the plain `page`.
ALWAYS_INLINE bool plain_verify(struct page *page, uintptr_t address, enum family family,
                                struct plain_block *block) {
  size_t number = slot_number(page, address), slot_size = page->slot_size;
  if (SECURE && unlikely(slot_start(page, number) != address)) return false;
  slot_state state = load_relaxed(&page->states[number]);
  if (SECURE && unlikely(tag_of(state) != SLOT_LIVE + family)) return false;
  size_t slack = slack_of(state);
  *block = (struct plain_block){page, address, number, slot_size, slot_size - slack, state};
  return !SECURE || likely(word_canary_damage(address + slot_size, slack, page->canary) == 0);
}

// The same for any address, if it is in a page of this thread's.
ALWAYS_INLINE bool plain_find_own(uintptr_t address, enum family family,
                                  struct plain_block *block) {
  struct page *page = page_map_find(address);
  return likely(page) && likely(load_relaxed(&page->owner) == (uintptr_t)this_thread.fast_owner) &&
         plain_verify(page, address, family, block);
}

ALWAYS_INLINE void plain_free_own(const struct plain_block *block, enum family family) {
  struct page *page = block->page;
  if (SECURE)
    store_relaxed(&page->states[block->number],
                  (slot_state)(block->state - (SLOT_LIVE + family) + SLOT_FREE));
  else
    store_relaxed(&page->states[block->number], SLOT_FREE);
  plain_link_write(page, block->start, page->local_free);
  page->local_free = (uint32_t)block->number;
  tally_add(page, -tally_of_block(block->size));
  if (unlikely(--page->used <= page->wake_used)) heap_wake(page);
}

// Whether a block that shrinks to `size` still makes good use of its room.
static inline bool is_worth_keeping(size_t room, size_t size) {
  enum { HARMLESS_WASTE = 64 };
  return size + HARMLESS_WASTE >= room / 2;
}

static inline bool plain_fits(size_t slot_size, size_t size) {
  enum { MOST_SLACK = (1 << (16 - TAG_BITS)) - 1 };
  return size <= slot_size - LEAST_CANARY && slot_size - size <= MOST_SLACK &&
         is_worth_keeping(slot_size, size);
}

ALWAYS_INLINE void plain_resize_own(const struct plain_block *block, size_t size) {
  struct page *page = block->page;
  size_t slack = block->slot_size - size;
  tally_add(page, (uint64_t)(size - block->size) << TALLY_BYTES_SHIFT);
  // A walk must not hold the new canary against the old size.
  if (SECURE) store_relaxed(&page->states[block->number], with_tag(block->state, SLOT_BUSY));
  if (SECURE) word_canary_rewrite(block->start + block->slot_size, slack, page->canary);
  store_release(&page->states[block->number], plain_state(slack, family_of(block->state)));
}
