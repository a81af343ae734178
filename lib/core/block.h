// A block as its page's metadata describes it, and the canaries around it.
#pragma once

#include "base/os.h"
#include "core/canary.h"
#include "core/page.h"
#include "report/report.h"

struct block {
  struct page *page;
  size_t number;
  slot_state state; // when it was looked up
  uintptr_t start;
  size_t size;
  uintptr_t room_start, room_end; // its slot, less any guard
};

static inline enum family family_of(slot_state state) {
  return (enum family)(tag_of(state) - SLOT_LIVE);
}

static inline slot_state plain_state(size_t slack, enum family family) {
  return (slot_state)((slack - LEAST_CANARY) << TAG_BITS | (SLOT_LIVE + family));
}

static inline size_t slack_of(slot_state state) {
  return (size_t)(state >> TAG_BITS) + LEAST_CANARY;
}

#define EVENT_MASK ((UINT64_C(1) << EVENT_BITS) - 1)

static inline uint64_t event_of(stack_id stack, uint32_t tid) {
  return ((uint64_t)tid << STACK_ID_BITS | stack) & EVENT_MASK;
}

static inline struct error_event event_in(uint64_t word) {
  return (struct error_event){.stack = word & ((1U << STACK_ID_BITS) - 1),
                              .tid = (uint32_t)((word & EVENT_MASK) >> STACK_ID_BITS)};
}

static inline struct slot_record *record_of_block(const struct block *block) {
  return &block->page->records[block->number];
}

// For a slot that has never held a block, `start` and `size` mean nothing.
ALWAYS_INLINE struct block block_in_slot(struct page *page, size_t number) {
  // Acquire pairs with the release that makes a block live or quarantined.
  struct block block = {
      .page = page, .number = number, .state = load_acquire(&page->states[number])};
  if (unlikely(page->kind == PAGE_SINGLE)) {
    const struct single *single = single_of(page);
    block.room_start = single->room_start;
    block.room_end = single->room_end;
    block.start = single->start;
    block.size = load_relaxed(&single->size);
    return block;
  }
  block.start = block.room_start = slot_start(page, number);
  block.room_end = block.room_start + page->slot_size;
  if (page->kind == PAGE_PLAIN) {
    block.size = page->slot_size - slack_of(block.state);
    return block;
  }
  if (unlikely(page->kind == PAGE_GUARDED)) block.room_end -= os_page_size;
  block.start += load_relaxed(&page->records[number].freed) >> EVENT_BITS;
  block.size = load_relaxed(&page->records[number].allocated) >> EVENT_BITS;
  return block;
}

// Starts to load what block_in_slot reads, and the slot's first bytes. Any number will do.
ALWAYS_INLINE void slot_prefetch(const struct page *page, size_t number) {
  __builtin_prefetch((const void *)slot_start(page, number), 1);
  __builtin_prefetch(&page->states[number], 1);
  __builtin_prefetch(&page->records[number], 1);
}

// The same for block_near. Any address will do.
ALWAYS_INLINE void block_prefetch(uintptr_t address) {
  const struct page *page = page_map_find(address);
  if (page) slot_prefetch(page, slot_number(page, address));
}

// The slot that `address` is in, or the nearest of its page. False if it is in no page.
ALWAYS_INLINE bool block_near(uintptr_t address, struct block *block) {
  struct page *page = page_map_find(address);
  if (!page || unlikely(address >> 48)) return false;
  size_t number = slot_number(page, address);
  if (unlikely(number - 1 >= page->capacity)) number = number ? page->capacity : 1;
  *block = block_in_slot(page, number);
  return true;
}

static inline bool block_is_guarded(const struct block *block) {
  return block->page->kind == PAGE_GUARDED ||
         (block->page->kind == PAGE_SINGLE && single_of(block->page)->guarded);
}

// Whether it becomes inaccessible when it is quarantined, instead of being poisoned.
static inline bool block_gets_sealed(const struct block *block) {
  return block->page->kind == PAGE_GUARDED ||
         (block->page->kind == PAGE_SINGLE && block->page->segment->huge);
}

// A recorded block's canaries run from here to its start, and from its end to there.
ALWAYS_INLINE uintptr_t front_canary_start(const struct block *block) {
  return max_size(block->room_start, block->start - MOST_FRONT_CANARY);
}

ALWAYS_INLINE uintptr_t rear_canary_end(const struct block *block) {
  return min_size(block->room_end, block->start + block->size + MOST_REAR_CANARY);
}

ALWAYS_INLINE void block_write_rear_canary(const struct block *block) {
  if (!SECURE) return;
  if (block->page->kind == PAGE_PLAIN)
    word_canary_rewrite(block->room_end, block->room_end - block->start - block->size,
                        block->page->canary);
  else
    pattern_fill(block->start + block->size, rear_canary_end(block), block->page->canary);
}

ALWAYS_INLINE void block_write_canaries(const struct block *block) {
  if (SECURE) pattern_fill(front_canary_start(block), block->start, block->page->canary);
  block_write_rear_canary(block);
}

ALWAYS_INLINE bool block_canaries_are_intact(const struct block *block) {
  if (!SECURE) return true;
  uint64_t canary = block->page->canary;
  if (block->page->kind == PAGE_PLAIN)
    return word_canary_damage(block->room_end, slack_of(block->state), canary) == 0;
  return pattern_is_intact(front_canary_start(block), block->start, canary) &&
         pattern_is_intact(block->start + block->size, rear_canary_end(block), canary);
}

// In a recorded page, a slot's first bytes are canary even before its first use. While it is
// vacant, nothing else would check them, so they count as part of the canary of the block below.
ALWAYS_INLINE bool is_below_vacant_slot(const struct page *page, size_t number) {
  return SECURE && page->kind == PAGE_RECORDED &&
         tag_of(load_relaxed(&page->states[number + 1])) <= SLOT_PENDING &&
         number < page->capacity && !load_relaxed(&page->host_protected);
}

ALWAYS_INLINE bool slot_above_is_intact(const struct page *page, size_t number) {
  uintptr_t above = slot_start(page, number + 1);
  return !is_below_vacant_slot(page, number) ||
         (load_word(above) == page->canary && load_word(above + sizeof(uint64_t)) == page->canary);
}

static inline void slot_write_front(const struct page *page, size_t number) {
  uintptr_t slot = slot_start(page, number);
  pattern_fill(slot, slot + LEAST_FRONT_CANARY, page->canary);
}

ALWAYS_INLINE bool block_poison_is_intact(const struct block *block) {
  return pattern_is_intact(block->start, block->start + block->size, EVERY_BYTE(POISON_BYTE));
}
