// Visits every block, whichever thread owns it, while the threads run on.
#pragma once

#include "core/block.h"

// Where a walk goes on from. Zeroed, it is at the start.
struct walk {
  struct segment_cursor segment;
  uintptr_t page_start;
  size_t last_number;
  bool hasty;           // passes over what stays locked, since this very thread may hold the lock
  bool for_live_blocks; // visits only enough of the other slots for a count to bound the work
};

// Gets each slot that has held a block, under locks that keep its page and its memory there. The
// slot's state may change at any time. It returns false to stop, and may not call the allocator.
typedef bool slot_visitor(const struct block *block, void *context);

// Returns true at the end, and false when the visitor stopped it.
bool walk_slots(struct walk *walk, slot_visitor *visit, void *context);
// The same, for a caller that holds segments_lock.
bool walk_slots_locked(struct walk *walk, slot_visitor *visit, void *context);
