// Visits every block, whichever thread owns it, while the threads run on.
#pragma once

#include "core/page/block.h"

// Where a walk goes on from. Zeroed, it is at the start.
struct walk {
  struct segment_cursor segment;
  uintptr_t page_start;
  size_t last_number;
  bool (*wants)(struct range memory); // NULL for all
  bool hasty; // passes over what stays locked, since this very thread may hold the lock
};

// Gets each slot that has held a block, under locks that keep its page and its memory there. The
// slot's state may change at any time. It returns false to stop, and may not call the allocator.
typedef bool slot_visitor(const struct block *block, void *context);

// Returns true at the end, and false when the visitor stopped it.
bool walk_slots(struct walk *walk, slot_visitor *visit, void *context);
// For a slow walk that must get round: it goes from the newest memory to the oldest, so that it
// cannot trail behind the allocations for ever. Of the slots that are not live, it visits only
// enough for a count of visits to bound the work. The caller holds segments_lock.
bool walk_live_slots_back(struct walk *walk, slot_visitor *visit, void *context);
