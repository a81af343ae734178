// Blocks too big for a slot. A large one has a page to itself. A huge one has a segment, lies
// between two guards, and has no owner: whichever thread frees it releases it.
#pragma once

#include "core/block.h"
#include "core/heap.h"
#include "core/request.h"

enum placement { PLACE_ANYWHERE, PLACE_AT_UPPER_GUARD, PLACE_AT_LOWER_GUARD };

// Finds room for the block, zeroed if that was asked for. It is not yet live.
bool single_take(struct heap *heap, const struct request *request, size_t alignment,
                 enum placement placement, struct block *block);

// Gives a huge block's memory back, and makes it inaccessible if that can be done.
void huge_seal(const struct block *block);
void huge_release(const struct block *block);
