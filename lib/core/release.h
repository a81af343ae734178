// From a pointer to a free slot.
#pragma once

#include "core/blame.h"
#include "core/free_list.h"
#include "core/protection.h"
#include "core/tally.h"
#include "core/thread.h"

// The fast path: frees an intact block of the given family and size in a plain page of this
// thread's. For anything else it does nothing, and returns false.
ALWAYS_INLINE bool plain_release(uintptr_t address, enum family family, bool sized, size_t size) {
  struct page *page = page_map_find(address);
  if (unlikely(!page) || unlikely(load_relaxed(&page->owner) != (uintptr_t)fast_owner))
    return false;
  size_t number = slot_number(page, address), slot_size = page->slot_size;
  if (SECURE && unlikely(slot_start(page, number) != address)) return false;
  slot_state state = load_relaxed(&page->states[number]);
  size_t slack = slack_of(state);
  if (SECURE) {
    if (unlikely(tag_of(state) != SLOT_LIVE + family)) return false;
    if (unlikely(word_canary_damage(address + slot_size, slack, page->canary))) return false;
    if (sized && unlikely(size != slot_size - slack)) return false;
  }
  store_relaxed(&page->states[number],
                SECURE ? (slot_state)(state - (SLOT_LIVE + family) + SLOT_FREE) : SLOT_FREE);
  plain_link_write(page, address, page->local_free);
  page->local_free = (uint32_t)number;
  tally_add(page, -tally_of_block(slot_size - slack));
  if (unlikely(--page->used <= page->wake_used)) heap_wake(page);
  return true;
}

// The validator that every other pointer from the program passes: is this the start of a live
// block?
ALWAYS_INLINE bool block_find_live(uintptr_t address, struct block *block) {
  return block_near(address, block) && is_live(block->state) && block->start == address;
}

// Finds a live block, marks it busy and checks its canaries. `block->state` stays what it was.
// Returns false after reporting a pointer that cannot be freed.
ALWAYS_INLINE bool block_seize(uintptr_t address, const char *function, struct block *block) {
  bool found = block_find_live(address, block);
  if (SECURE && found) {
    slot_state *state = &block->page->states[block->number];
    slot_state seen = block->state, busy = with_tag(seen, SLOT_BUSY);
    // If the owner races with another thread, the slot is later found on two lists.
    if (page_is_ours(block->page))
      store_relaxed(state, busy);
    else
      found = compare_and_swap(state, &seen, busy);
  }
  if (unlikely(!found)) {
    blame_bad_pointer(address, function);
    return false;
  }
  if (unlikely(load_relaxed(&block->page->host_protected))) block_undo_protection(block);
  if (unlikely(!block_canaries_are_intact(block))) blame_damage(block, function);
  return true;
}

// Makes a seized block live again.
static inline void block_let_go(const struct block *block) {
  store_release(&block->page->states[block->number], block->state);
}

// The rest is for a seized block.

// Counts it as freed and makes its slot free.
void block_release(const struct block *block);
// The same in two steps, between which it can wait in quarantine.
void block_count_free(const struct block *block);
void block_recycle(const struct block *block);

// Whether it could have this size where it is, without wasting much.
bool block_can_resize(const struct block *block, size_t size);
// Updates `block`, its canary and the counts.
void block_resize(struct block *block, size_t size);
