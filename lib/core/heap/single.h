// Blocks too big for a slot. A large one has a page to itself. A huge one has a segment, lies
// between two guards, and has no owner: whichever thread frees it releases it.
#pragma once

#include "core/heap/heap.h"
#include "core/page/block.h"
#include "core/page/request.h"

enum placement { PLACE_ANYWHERE, PLACE_AT_UPPER_GUARD, PLACE_AT_LOWER_GUARD };

// Finds room for the block, zeroed if that was asked for. It is not yet live.
bool single_take(struct heap *heap, const struct request *request, size_t alignment,
                 enum placement placement, struct block *block);

// Makes an acquired block inaccessible, and with `purges`, which is for a huge one, gives its
// memory back. False if it cannot be done.
bool single_seal(const struct block *block, bool purges);
// Gives back the memory between the ends of an acquired block with a mapping of its own, which can
// then be used again at the cost of no page fault. False if it cannot be done.
bool single_hollow(const struct block *block);
// False if the block has to stay inaccessible, and so be kept for ever.
bool single_unseal(const struct block *block);
