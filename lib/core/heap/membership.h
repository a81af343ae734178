// Which blocks belong to a heap. A huge block is in no queue, and bears its heap's id instead.
#pragma once

#include "core/heap/thread.h"
#include "core/page/block.h"

// Any thread may ask these, of a live block. The id is 0 in an abandoned page.
static inline uint64_t id_of_holder(const struct block *block) {
  const struct page *page = block->page;
  if (page->segment->huge) return load_relaxed(&page->segment->heap_id);
  const struct heap *holder = load_relaxed(&page->heap);
  return holder ? load_relaxed(&holder->id) : 0;
}

static inline bool heap_holds(const struct heap *heap, const struct block *block) {
  return id_of_holder(block) == load_relaxed(&heap->id);
}

// A page, as a visitor sees it. That of a large or huge block is the block itself.
struct area {
  uintptr_t start;
  size_t slot_size;
  size_t slots, touched_slots;
  size_t live_blocks;
};

// The rest is for the heap's thread.

// The next live huge block, in order of age. The cursor starts zeroed.
bool huge_blocks_next(const struct heap *heap, struct segment_cursor *cursor, struct area *area);
void huge_blocks_pass(const struct heap *heap, struct heap *receiver);

// Gets each area that has live blocks, with a `block` of NULL, and then perhaps each of those. It
// may call the allocator, and even end the heap. It returns false to stop.
typedef bool area_visitor(const struct area *area, void *block, size_t size, void *context);
// False if the visitor stopped it, or when out of memory, which sets errno.
bool heap_visit(const struct heap *heap, bool with_blocks, area_visitor *visit, void *context);
