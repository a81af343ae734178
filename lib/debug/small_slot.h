// Most recorded blocks are small and start right after the front canary. Their slots are written
// and compared in aligned chunks. The bytes are the same as core/page/block.h and poison.h give.
#pragma once

#include "core/page/block.h"
#include "core/page/size_class.h"

enum {
  LARGEST_SMALL_SLOT = 1024,
  LARGEST_SMALL_BLOCK = LARGEST_SMALL_SLOT - LEAST_FRONT_CANARY - LEAST_REAR_CANARY,
};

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

// Ones for the bytes of the block's last chunk that lie after its end.
ALWAYS_INLINE word_pair small_slot_rear_mask(struct small_slot slot) {
  static const uint64_t edge[] = {0, 0, UINT64_MAX, UINT64_MAX};
  return *chunk_at((uintptr_t)edge + CHUNK_BYTES - slot.size % CHUNK_BYTES);
}

// Fills the block, and writes the rear canary. The front one is always there.
ALWAYS_INLINE void small_slot_fill(struct small_slot slot, uint64_t pattern) {
  word_pair canary = {slot.canary, slot.canary};
  size_t edge = align_down(slot.size, CHUNK_BYTES), last = slot.room - CHUNK_BYTES;
  chunks_fill(slot.start, slot.room, pattern);
  // The first and the last chunk of the rear canary are mostly all of it, and may be the same.
  *chunk_at(slot.start + last) = canary;
  *chunk_at(slot.start + edge) = ((canary ^ pattern) & small_slot_rear_mask(slot)) ^ pattern;
  if (unlikely(last - edge > CHUNK_BYTES))
    chunks_fill(slot.start + edge + CHUNK_BYTES, last - edge, slot.canary);
}

ALWAYS_INLINE word_pair small_slot_front_damage(struct small_slot slot) {
  return *chunk_at(slot.start - CHUNK_BYTES) ^ slot.canary;
}

ALWAYS_INLINE bool small_slot_has_canaries(struct small_slot slot) {
  size_t edge = align_down(slot.size, CHUNK_BYTES), last = slot.room - CHUNK_BYTES;
  // The last word is canary in any case, and the one before it unless the block reaches there.
  word_pair in_last = {-(uint64_t)(last > edge), UINT64_MAX};
  word_pair damage = small_slot_front_damage(slot) |
                     ((*chunk_at(slot.start + edge) ^ slot.canary) & small_slot_rear_mask(slot)) |
                     ((*chunk_at(slot.start + last) ^ slot.canary) & in_last);
  if (unlikely(last - edge > CHUNK_BYTES))
    damage |= chunks_damage(slot.start + edge + CHUNK_BYTES, last - edge, slot.canary);
  return chunk_is_zero(damage);
}

ALWAYS_INLINE void small_slot_poison(struct small_slot slot) {
  chunks_fill(slot.start, slot.room, POISON);
}

ALWAYS_INLINE bool small_slot_is_poisoned(struct small_slot slot) {
  return chunk_is_zero(small_slot_front_damage(slot) |
                       chunks_damage(slot.start, slot.room, POISON));
}

static inline bool block_is_in_small_slot(const struct block *block) {
  return is_small_slot(block->page) && block->start == block->room_start + LEAST_FRONT_CANARY;
}
