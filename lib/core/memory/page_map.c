#include "core/memory/page_map.h"

#include "base/anchor.h"
#include "base/meta.h"
#include "core/page/page.h"

struct map_leaf *page_map[MAP_FANOUT];
INSPECTED(page_map, page_map);

bool page_map_cover(uintptr_t start, size_t size) {
  static struct map_leaf *spare; // left by the loser of a race
  size_t last = (start + size - 1) >> LEAF_SHIFT;
  if (last >= MAP_FANOUT) return false;
  for (size_t i = start >> LEAF_SHIFT; i <= last; i++) {
    if (load_acquire(&page_map[i])) continue;
    struct map_leaf *leaf = __atomic_exchange_n(&spare, NULL, __ATOMIC_ACQ_REL);
    if (!leaf) leaf = meta_map_table(sizeof *leaf);
    if (!leaf) return false;
    struct map_leaf *absent = NULL;
    if (!compare_and_swap(&page_map[i], &absent, leaf)) store_release(&spare, leaf);
  }
  return true;
}

static struct map_leaf *leaf_of(uintptr_t address) {
  return load_acquire(&page_map[address >> LEAF_SHIFT]);
}

static size_t entry_of(uintptr_t address) { return (uint16_t)(address >> SLICE_SHIFT); }

// How many of the slices from `at` to `end` have their entries in the leaf of the first.
static size_t run_in_leaf(uintptr_t at, uintptr_t end) {
  return min_size((end - at) >> SLICE_SHIFT, MAP_FANOUT - entry_of(at));
}

void page_map_set(uintptr_t start, size_t size, struct page *page) {
  ASSERT(start % SLICE_BYTES == 0 && size % SLICE_BYTES == 0);
  for (uintptr_t at = start, count; (count = run_in_leaf(at, start + size));
       at += count * SLICE_BYTES) {
    struct page **entries = &leaf_of(at)->pages[entry_of(at)];
    for (size_t i = 0; i < count; i++) store_release(&entries[i], page);
  }
}

void page_map_clear(uintptr_t start, size_t size, struct tombstone tombstone) {
  for (uintptr_t at = start, count; SECURE && (count = run_in_leaf(at, start + size));
       at += count * SLICE_BYTES) {
    struct tombstone *entries = &leaf_of(at)->tombstones[entry_of(at)];
    // A huge block needs one tombstone, and leaves the rest of the table untouched.
    size_t first = (tombstone.first - at) >> SLICE_SHIFT;
    for (size_t i = 0; i < count; i++)
      if (tombstone.slot_size || i == first || entries[i].first) entries[i] = tombstone;
  }
  page_map_set(start, size, NULL);
}

struct tombstone page_map_last_tombstone(uintptr_t address) {
  if (address >> LEAF_SHIFT >= MAP_FANOUT || !leaf_of(address)) return (struct tombstone){0};
  return leaf_of(address)->tombstones[entry_of(address)];
}

struct tombstone page_map_tombstone(uintptr_t address) {
  struct tombstone tombstone = page_map_last_tombstone(address);
  size_t slot = tombstone.slot_size;
  bool starts_block = slot ? address >= tombstone.first && (address - tombstone.first) % slot == 0
                           : address == tombstone.first;
  return starts_block ? tombstone : (struct tombstone){0};
}
