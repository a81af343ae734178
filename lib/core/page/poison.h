// What a freed block holds, so that a later write to it shows. Its rear canary is poisoned too,
// which keeps that from the slot's next block.
#pragma once

#include "core/page/block.h"

// A plain slot has its link, and then poison as far as the page says. Only the owner knows how far
// that will be when it gets the slot, so other threads write the most.
ALWAYS_INLINE void plain_poison_write(const struct page *page, uintptr_t slot, size_t slack,
                                      bool owner) {
  store_word(word_canary_address(slot + page->slot_size, slack), POISON);
  chunks_fill(slot, owner ? page->poisoned_size : page->most_poisoned, POISON);
}

// By the owner, so as to bound the time that poison takes.
static inline void plain_poison_shorten(struct page *page) {
  store_relaxed(&page->poisoned_size, (uint16_t)min_size(page->poisoned_size, CHUNK_STEP));
}
void plain_poison_restore(struct page *page);

ALWAYS_INLINE bool plain_poison_is_intact(const struct page *page, uintptr_t slot) {
  word_pair damage = {0, load_word(slot + sizeof(uint64_t)) ^ POISON};
  if (page->poisoned_size > CHUNK_BYTES)
    damage |= chunks_damage(slot + CHUNK_BYTES, page->poisoned_size - CHUNK_BYTES, POISON);
  return chunk_is_zero(damage);
}

// The rest is for recorded blocks. Between the two ends of a big one, it leaves out the OS pages
// that the program may never have touched.
void poison_write(const struct block *block);

// Before that, to save time: leaves out what lies between the part of the block that the program
// seems to have used and its last bytes.
void poison_leave_unused(const struct block *block);
enum { LEAST_POISON_REACH = 1024 };

// In the block and its rear canary.
struct damage poison_damage(const struct block *block);

// The canary that stays before it.
static inline struct range freed_front_canary(const struct block *block) {
  if (page_has(block->page, HOLDS_ONE_BLOCK))
    return (struct range){front_canary_start(block), block->start};
  return range_at(block->room_start, LEAST_FRONT_CANARY);
}

bool freed_block_is_intact(const struct block *block);
