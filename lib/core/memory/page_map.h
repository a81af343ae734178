// From any address to its page, in two loads. A wild pointer is never dereferenced.
#pragma once

#include "base/compiler.h"

enum { SLICE_SHIFT = 16, LEAF_SHIFT = 32, MAP_FANOUT = 1 << 16 };
#define SLICE_BYTES ((size_t)1 << SLICE_SHIFT)

struct page;

// What a released page leaves behind, so that a second free is still known for what it is.
struct tombstone {
  uintptr_t first;    // block; 0 if there is no tombstone
  uint32_t slot_size; // 0 if there was one block
                      // Of the block that was freed last, which is `index` slots after the first.
  uint32_t allocation_stack;
  uint64_t size : 48, index : 16;
};

struct map_leaf {
  struct page *pages[MAP_FANOUT];
  struct tombstone tombstones[MAP_FANOUT];
};

extern HIDDEN struct map_leaf *page_map[MAP_FANOUT];

// Ignores the top 16 bits of the address, so callers compare it with the page's bounds.
ALWAYS_INLINE struct page *page_map_find(uintptr_t address) {
  // Both acquires pair with the stores in page_map.c.
  struct map_leaf *leaf = load_acquire(&page_map[(uint16_t)(address >> LEAF_SHIFT)]);
  return likely(leaf) ? load_acquire(&leaf->pages[(uint16_t)(address >> SLICE_SHIFT)]) : NULL;
}

// Makes room for a range of new address space. The other functions then cannot fail.
bool page_map_cover(uintptr_t start, size_t size);
void page_map_set(uintptr_t start, size_t size, struct page *page);
void page_map_clear(uintptr_t start, size_t size, struct tombstone tombstone);
// The tombstone of the block that started at `address`; its `first` is 0 if there is none.
struct tombstone page_map_tombstone(uintptr_t address);

// That of whichever page last covered `address`.
struct tombstone page_map_last_tombstone(uintptr_t address);
