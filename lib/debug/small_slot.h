// Most recorded blocks are small and start right after the front canary. Their slots are written
// and compared 16 aligned bytes at a time, in one pass, with a mask that says where the block ends.
// The bytes are the same as core/page/block.h would write.
#pragma once

#include "core/page/block.h"
#include "core/page/size_class.h"

enum {
  CHUNK_BYTES = sizeof(word_pair),
  LARGEST_SMALL_SLOT = 512,
  LARGEST_SMALL_BLOCK = LARGEST_SMALL_SLOT - LEAST_FRONT_CANARY - LEAST_REAR_CANARY,
};

// LARGEST_SMALL_SLOT bytes of ones, then as many of zeros.
extern HIDDEN const uint8_t small_slot_masks[2 * LARGEST_SMALL_SLOT];

struct small_slot {
  uintptr_t start; // of the block
  size_t size;
  size_t room; // from `start` to the end of the slot
  uint64_t canary;
};

static inline bool is_small_slot(const struct page *page) {
  return page->kind == PAGE_RECORDED && page->slot_size <= LARGEST_SMALL_SLOT;
}

ALWAYS_INLINE struct small_slot small_slot_at(const struct page *page, uintptr_t start,
                                              size_t size) {
  ASSERT(is_small_slot(page) && start % MIN_ALIGNMENT == 0);
  return (struct small_slot){start, size, page->slot_size - LEAST_FRONT_CANARY, page->canary};
}

// Ones for the bytes of the chunk at `offset` that belong to the block.
ALWAYS_INLINE word_pair small_slot_mask(struct small_slot slot, size_t offset) {
  return *(const word_pair *)&small_slot_masks[LARGEST_SMALL_SLOT - slot.size + offset];
}

ALWAYS_INLINE word_pair *small_slot_chunk(struct small_slot slot, size_t offset) {
  return (word_pair *)(slot.start + offset);
}

// Fills the block with `byte`, and writes the rear canary. The front one is always there.
ALWAYS_INLINE void small_slot_fill(struct small_slot slot, uint8_t byte) {
  word_pair canary = {slot.canary, slot.canary}, change = canary ^ EVERY_BYTE(byte);
  size_t offset = 0;
  do *small_slot_chunk(slot, offset) = canary ^ (change & small_slot_mask(slot, offset));
  while ((offset += CHUNK_BYTES) < slot.room);
}

ALWAYS_INLINE bool small_slot_is_filled(struct small_slot slot, uint8_t byte) {
  word_pair canary = {slot.canary, slot.canary}, change = canary ^ EVERY_BYTE(byte);
  word_pair damage = small_slot_chunk(slot, 0)[-1] ^ canary;
  size_t offset = 0;
  do damage |= *small_slot_chunk(slot, offset) ^ canary ^ (change & small_slot_mask(slot, offset));
  while ((offset += CHUNK_BYTES) < slot.room);
  return (damage[0] | damage[1]) == 0;
}

ALWAYS_INLINE word_pair small_slot_rear_damage(struct small_slot slot, size_t offset) {
  return (*small_slot_chunk(slot, offset) ^ slot.canary) & ~small_slot_mask(slot, offset);
}

ALWAYS_INLINE bool small_slot_has_canaries(struct small_slot slot) {
  // The first and the last chunk of the rear canary are mostly all of it, and may be the same.
  size_t offset = align_down(slot.size, CHUNK_BYTES), last = slot.room - CHUNK_BYTES;
  word_pair damage = (small_slot_chunk(slot, 0)[-1] ^ slot.canary) |
                     small_slot_rear_damage(slot, offset) | small_slot_rear_damage(slot, last);
  while ((offset += CHUNK_BYTES) < last) damage |= *small_slot_chunk(slot, offset) ^ slot.canary;
  return (damage[0] | damage[1]) == 0;
}

static inline bool block_is_in_small_slot(const struct block *block) {
  return is_small_slot(block->page) && block->start == block->room_start + LEAST_FRONT_CANARY;
}
