// From a heap to a live block.
#pragma once

#include "core/heap/plain.h"
#include "core/page/request.h"

enum { LARGEST_SLOT_ALIGNMENT = 4096 };

static inline bool fits_plain_slot(const struct request *request) {
  return request->size <= LARGEST_SLOT - LEAST_CANARY &&
         request->alignment <= LARGEST_SLOT_ALIGNMENT && !request->aligned_offset;
}

// Any request, without stacks or junk. NULL when out of memory.
void *heap_allocate(struct heap *heap, const struct request *request);

// The slow path, for when the current page of `queue` gave no slot: does the housekeeping, and
// makes current a page that has one. NULL when out of memory.
struct page *find_free_slots(struct heap *heap, unsigned queue);

// The steps of making a recorded block: take a slot, say where in it the block is, and activate it.

// `block` describes what the slot held last.
ALWAYS_INLINE bool slot_take(struct heap *heap, unsigned queue, struct block *block) {
  struct page *page = heap->current[queue];
  size_t number;
  while (unlikely((number = free_list_try_pop(page, false)) == 0))
    if (!(page = find_free_slots(heap, queue))) return false;
  *block = block_in_slot(page, number);
  // A walk must not take what is written next for damage to the freed block.
  store_relaxed(&page->cells[number].state, SLOT_BUSY);
  return true;
}

// The queue of slots that hold the request with its canaries; 0 if it needs a page to itself.
ALWAYS_INLINE unsigned recorded_queue(const struct request *request, size_t alignment) {
  size_t size = request->size;
  if (unlikely(size > LARGEST_SLOT || alignment > LARGEST_SLOT)) return 0;
  if (unlikely(alignment > MIN_ALIGNMENT || request->aligned_offset))
    size = align_up(size, alignment) + alignment - (request->aligned_offset ? 0 : MIN_ALIGNMENT);
  size = max_size(size + LEAST_FRONT_CANARY + LEAST_REAR_CANARY, 1);
  return size <= LARGEST_SLOT ? RECORDED_QUEUES + size_class_of(size) : 0;
}

ALWAYS_INLINE void block_place(struct block *block, const struct request *request,
                               size_t alignment) {
  block->start = request_start_from(request, alignment, block->room_start + LEAST_FRONT_CANARY);
  block->size = request->size;
}

// Leaves alone what has never been written.
ALWAYS_INLINE void block_zero(const struct block *block) {
  if (tag_of(block->state) != SLOT_UNUSED || !block->page->zeroed)
    fill_block(block->start, 0, block->size);
}

ALWAYS_INLINE void block_activate(const struct block *block, const struct request *request,
                                  struct event event) {
  struct page *page = block->page;
  ASSERT(block->start >= block->room_start && block->start + block->size <= block->room_end);
  ASSERT(!is_live(page->cells[block->number].state));
  record_write(record_of_block(block), block->size, event, request->weight);
  block_write_canaries(block);
  tally_allocation(page, block->size);
  // Release pairs with block_in_slot, in a walk.
  store_release(&page->cells[block->number].whole,
                cell_of((slot_state)live_tag(request->family), block->start - block->room_start));
}
