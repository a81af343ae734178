// The fast paths, for blocks in plain pages. On anything unusual they do nothing and say so, and
// the general path then finds out what it was.
#pragma once

#include "core/page/free_list.h"
#include "core/page/tally.h"

// NULL if the page has no free slot, or something is wrong with its first.
ALWAYS_INLINE void *plain_pop(struct page *page, size_t size, enum family family,
                              caller_id caller) {
  size_t number = free_list_try_pop(page, true);
  if (unlikely(number == 0)) return NULL;
  ASSERT(size + LEAST_CANARY <= page->slot_size);
  ASSERT(page_is_ours(page) || page->heap->thread->is_keeper);
  size_t slot_size = page->slot_size, slack = slot_size - size;
  uintptr_t slot = slot_start(page, number);
  tally_add(page, tally_of_block(size) + 1);
  if (SECURE) {
    uint64_t canary = page->canary;
    store_word(slot, 0); // the link would give away the key
    word_canary_write(slot + slot_size, slack, canary);
  }
  // Release pairs with block_in_slot, in a walk.
  store_release(&page->cells[number].whole, cell_of(plain_state(slack, family), caller));
  if (slot == 0) __builtin_unreachable();
  return (void *)slot;
}

// `size` is below this_thread.fast_size_limit.
ALWAYS_INLINE void *plain_allocate_small(struct heap *heap, size_t size, enum family family,
                                         caller_id caller) {
  return plain_pop(heap->direct[divide_up(size + LEAST_CANARY, MIN_ALIGNMENT)], size, family,
                   caller);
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
  // The canary's place depends on the state, and need not wait for it to come from memory.
  if (SECURE) __builtin_prefetch((const void *)(address + slot_size - 1), 1);
  slot_state state = load_relaxed(&page->cells[number].state);
  if (SECURE && unlikely(tag_of(state) != live_tag(family))) return false;
  size_t slack = slack_of(state);
  *block = (struct plain_block){page, address, number, slot_size, slot_size - slack, state};
  return !SECURE || likely(word_canary_damage(address + slot_size, slack, page->canary) == 0);
}

// The page of this thread's that any address is in, if it is plain; else NULL.
ALWAYS_INLINE struct page *plain_own_page(uintptr_t address) {
  struct page *page = page_map_find(address);
  return likely(page) && likely(load_relaxed(&page->owner) == (uintptr_t)this_thread.fast_owner)
             ? page
             : NULL;
}

// Returns whether the caller must go on to heap_wake.
ALWAYS_INLINE bool plain_free_own(const struct plain_block *block, enum family family) {
  struct page *page = block->page;
  if (SECURE)
    store_relaxed(&page->cells[block->number].state,
                  (slot_state)(block->state - live_tag(family) + SLOT_FREE));
  else
    store_relaxed(&page->cells[block->number].state, SLOT_FREE);
  if (SECURE) plain_poison_write(page, block->start, block->slot_size - block->size, true);
  plain_link_write(page, block->start, page->local_free);
  page->local_free = (uint32_t)block->number;
  tally_add(page, -tally_of_block(block->size));
  return --page->used <= page->wake_used;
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
  if (SECURE) store_relaxed(&page->cells[block->number].state, with_tag(block->state, SLOT_BUSY));
  if (SECURE) word_canary_rewrite(block->start + block->slot_size, slack_of(block->state), 0);
  if (SECURE) word_canary_rewrite(block->start + block->slot_size, slack, page->canary);
  store_release(&page->cells[block->number].state, plain_state(slack, family_of(block->state)));
}
