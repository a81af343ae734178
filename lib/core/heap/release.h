// From a pointer to a free slot.
#pragma once

#include "core/heap/plain.h"
#include "core/page/blame.h"
#include "core/page/protection.h"

// Frees an intact plain block in a page that is not this thread's, if it has that family and size,
// which may be SIZE_UNKNOWN. For anything else it does nothing, and returns false.
bool plain_release_remote(uintptr_t address, enum family family, size_t size);

// The validator that every other pointer from the program passes: is this the start of a live
// block?
ALWAYS_INLINE bool block_find_live(uintptr_t address, struct block *block) {
  return block_near(address, block) && is_live(block->state) && block->start == address;
}

// Finds a live block, marks it busy and checks its canaries. `block->state` stays what it was.
// Returns false after reporting a pointer that cannot be freed.
ALWAYS_INLINE bool block_acquire(uintptr_t address, const char *function, struct block *block) {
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
  if (unlikely(!block_canaries_are_intact(block)) ||
      (page_is_ours(block->page) && unlikely(!slot_above_is_intact(block->page, block->number))))
    blame_damage(block, function);
  return true;
}

// Makes an acquired block live again.
static inline void block_make_live(const struct block *block) {
  store_release(&block->page->states[block->number], block->state);
}

// The rest is for an acquired block.

// Counts it as freed and makes its slot free.
void block_release(const struct block *block);
// The same in two steps, between which it can wait in quarantine.
void block_count_free(const struct block *block);
void block_recycle(const struct block *block);

// Whether it could have this size where it is, without wasting much.
bool block_can_resize(const struct block *block, size_t size);
// Updates `block`, its canary and the counts.
void block_resize(struct block *block, size_t size);
