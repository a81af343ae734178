// A block as its page's metadata describes it, and the canaries around it.
#pragma once

#include "core/memory/page_map.h"
#include "core/page/canary.h"
#include "core/page/page.h"
#include "report/report.h"

struct block {
  struct page *page;
  size_t number;
  slot_state state;       // when it was looked up
  bool acquired_remotely; // in a plain page of another thread's
  uintptr_t start;
  size_t size;
  uintptr_t room_start, room_end; // its slot, less any guard
};

static inline enum family family_of(slot_state state) {
  return (enum family)(tag_of(state) - SLOT_LIVE);
}

static inline slot_state plain_state(size_t slack, enum family family) {
  return (slot_state)((slack - LEAST_CANARY) << TAG_BITS | live_tag(family));
}

static inline size_t slack_of(slot_state state) {
  return (size_t)(state >> TAG_BITS) + LEAST_CANARY;
}

static inline struct slot_record *record_of_block(const struct block *block) {
  ASSERT(page_has(block->page, HAS_RECORDS));
  return &block->page->records[block->number];
}

// 0 if it was not recorded.
static inline stack_id block_allocation_stack(const struct block *block) {
  if (page_has(block->page, HAS_RECORDS)) return record_allocation(record_of_block(block)).stack;
  return stack_of_caller(load_relaxed(&block->page->cells[block->number].extra));
}

// For a slot that has never held a block, `start` and `size` mean nothing.
ALWAYS_INLINE struct block block_in_slot(struct page *page, size_t number) {
  ASSERT(number - 1 < page->capacity);
  // Acquire pairs with the release that makes a block live or quarantined.
  struct block block = {
      .page = page, .number = number, .state = load_acquire(&page->cells[number].state)};
  if (unlikely(page_has(page, HOLDS_ONE_BLOCK))) {
    const struct single *single = single_of(page);
    block.room_start = single->room_start;
    block.room_end = single->room_end;
    block.start = single->start;
    block.size = load_relaxed(&single->size);
    return block;
  }
  block.start = block.room_start = slot_start(page, number);
  block.room_end = block.room_start + page->room_size;
  if (page->kind == PAGE_PLAIN) {
    block.size = page->slot_size - slack_of(block.state);
    return block;
  }
  block.start += load_relaxed(&page->cells[number].extra);
  block.size = record_size(&page->records[number]);
  return block;
}

// Starts to load what block_in_slot reads, and the slot's first bytes. Any number will do.
ALWAYS_INLINE void slot_prefetch(const struct page *page, size_t number, bool plain) {
  __builtin_prefetch((const void *)slot_start(page, number), 1);
  __builtin_prefetch(&page->cells[number].state, 1);
  if (plain) return;
  __builtin_prefetch(&page->records[number], 1);
  __builtin_prefetch((const void *)(slot_start(page, number + 1) - 1), 1);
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

// How many bytes may be touched from here on: SIZE_MAX outside the heap, 0 outside a live block.
// A block that is being freed or resized still counts as live. There may be no plain pages.
ALWAYS_INLINE size_t room_at(const void *pointer) {
  uintptr_t address = (uintptr_t)pointer;
  const struct page *page = page_map_find(address);
  if (!page) return SIZE_MAX;
  // Only the low bits count, as in the map. A single page gives 0, which is never live.
  size_t number = (uint32_t)(address - page->base) * page->slot_reciprocal >> RECIPROCAL_SHIFT;
  size_t offset, size;
  // Acquire pairs with the release that makes a block live.
  if (likely(tag_of(load_acquire(&page->cells[number].state)) >= SLOT_LIVE)) {
    offset = address - slot_start(page, number) - load_relaxed(&page->cells[number].extra);
    size = record_size(&page->records[number]);
  } else if (page_has(page, HOLDS_ONE_BLOCK) &&
             tag_of(load_acquire(&page->cells[1].state)) >= SLOT_LIVE) {
    offset = address - single_of(page)->start;
    size = load_relaxed(&single_of(page)->size);
  } else {
    return 0;
  }
  return likely(offset <= size) ? size - offset : 0;
}

// Any thread may, if it has acquired the block.
static inline void block_set_size(struct block *block, size_t size) {
  block->size = size;
  if (block->page->kind == PAGE_PLAIN)
    block->state = plain_state(block->page->slot_size - size, family_of(block->state));
  else if (page_has(block->page, HOLDS_ONE_BLOCK))
    store_relaxed(&single_of(block->page)->size, size);
  else
    record_set_allocation(record_of_block(block), size, record_allocation(record_of_block(block)),
                          record_weight(record_of_block(block)));
}

static inline bool block_is_guarded(const struct block *block) {
  return page_has(block->page, GUARDS_SLOTS) ||
         (page_has(block->page, HOLDS_ONE_BLOCK) && single_of(block->page)->guarded);
}

static inline bool block_is_widely_guarded(const struct block *block) {
  return page_has(block->page, GUARDS_WIDELY) ||
         (page_has(block->page, HOLDS_ONE_BLOCK) && single_of(block->page)->wide);
}

// For a freed block: whether it is inaccessible, instead of poisoned.
static inline bool block_is_sealed(const struct block *block) {
  return page_has(block->page, GUARDS_SLOTS) ||
         (page_has(block->page, HOLDS_ONE_BLOCK) && single_of(block->page)->sealed);
}

// A recorded block's canaries run from here to its start, and from its end to there.
ALWAYS_INLINE uintptr_t front_canary_start(const struct block *block) {
  return max_size(block->room_start, block->start - MOST_FRONT_CANARY);
}

ALWAYS_INLINE uintptr_t rear_canary_end(const struct block *block) {
  if (block->room_end - block->room_start <= REAR_CANARY_BOUNDARY) return block->room_end;
  return min_size(block->room_end,
                  align_up(block->start + block->size + LONG_REAR_CANARY, REAR_CANARY_BOUNDARY));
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
         tag_of(load_relaxed(&page->cells[number + 1].state)) <= SLOT_PENDING &&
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
