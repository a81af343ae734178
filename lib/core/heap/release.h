// From a pointer to a free slot.
#pragma once

#include "core/heap/plain.h"
#include "core/page/blame.h"
#include "core/page/protection.h"

// Frees an intact plain block in a page that is not this thread's, if it has that family and size,
// which may be SIZE_UNKNOWN. For anything else it does nothing, and returns false.
bool plain_release_remote(struct page *page, uintptr_t address, enum family family, size_t size);

// The validator that every other pointer from the program passes: is this the start of a live
// block?
ALWAYS_INLINE bool block_find_live(uintptr_t address, struct block *block) {
  return block_near(address, block) && is_live(block->state) && block->start == address;
}

// Marks a live block as busy. Of two threads that try at once, one fails.
ALWAYS_INLINE bool cell_acquire(union slot_cell *cell, slot_state seen) {
  if (!__libc_single_threaded)
    return compare_and_swap(&cell->state, &seen, with_tag(seen, SLOT_BUSY));
  store_relaxed(&cell->state, with_tag(seen, SLOT_BUSY));
  return true;
}

// The same for a plain block of another thread's, whose own free takes no such care.
bool cell_take_remotely(union slot_cell *cell, slot_state seen, enum slot_tag tag);

// Finds a live block and marks it busy. `block->state` stays what it was. Returns false after
// reporting a pointer that cannot be freed.
ALWAYS_INLINE bool block_acquire(uintptr_t address, const char *function, struct block *block) {
  bool found = block_find_live(address, block);
  if (SECURE && found) {
    union slot_cell *cell = &block->page->cells[block->number];
    block->acquired_remotely = block->page->kind == PAGE_PLAIN && !page_is_ours(block->page);
    found = block->acquired_remotely ? cell_take_remotely(cell, block->state, SLOT_BUSY)
                                     : cell_acquire(cell, block->state);
  }
  if (unlikely(!found)) {
    blame_bad_pointer(address, function);
    return false;
  }
  if (unlikely(load_relaxed(&block->page->host_protected))) block_undo_protection(block);
  return true;
}

// Reports any damage to the canaries of an acquired block.
ALWAYS_INLINE void block_check(const struct block *block, const char *function) {
  if (unlikely(!block_canaries_are_intact(block)) ||
      (page_is_ours(block->page) && unlikely(!slot_above_is_intact(block->page, block->number))))
    blame_damage(block, function);
}

// Makes an acquired block live again.
static inline void block_make_live(const struct block *block) {
  union slot_cell *cell = &block->page->cells[block->number];
  if (block->acquired_remotely) cell_forget_remote_free(cell);
  store_release(&cell->state, block->state);
}

// The rest is for an acquired block.

// Counts it as freed and makes its slot free.
void block_release(const struct block *block);
// The same in two steps, between which it can wait in quarantine.
void block_count_free(const struct block *block);
void block_recycle(const struct block *block);

// The same two for a slot of a page that is not this thread's.
void slot_count_remote_free(struct page *page, size_t size);
void slot_recycle_remotely(struct page *page, size_t number);

// Whether it could have this size where it is, without wasting much.
ALWAYS_INLINE bool block_can_resize(const struct block *block, size_t size) {
  size_t room = block->room_end - block->start;
  if (block->page->kind == PAGE_PLAIN) return size == block->size || plain_fits(room, size);
  if (size > room - (block_is_guarded(block) ? 0 : LEAST_REAR_CANARY)) return false;
  return size >= block->size || is_worth_keeping(room, size);
}

// Updates `block`, its canary and the counts. Its time goes with the change, not with the canaries,
// of which it checks the ends next to the block and what it gives up.
void block_resize(struct block *block, size_t size, const char *function);
