// What realloc needs to move a block, of any kind.
#pragma once

#include "core/page/block.h"
#include "core/page/request.h"

// A guarded block moves to stay against its guard, until it has changed by a small step this often.
enum { EXACT_RESIZES = 8 };

// For the request of the block that it moves to.
uint32_t resizes_after(const struct block *block, size_t size);
size_t reserve_for(const struct block *block, const struct request *request);

// `from` is about to be freed. What the program never touched in it stays untouched in `to`.
void move_contents(void *to, const struct block *from, size_t size);
