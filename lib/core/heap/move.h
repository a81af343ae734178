// What realloc needs to move a block, of any kind.
#pragma once

#include "core/page/block.h"
#include "core/page/request.h"

// A guarded block moves to stay against its guard, until it has changed by a small step this often.
enum { EXACT_RESIZES = 8 };

// How many small steps it will have taken.
uint32_t resizes_after(const struct block *block, size_t size);

// A guard for such a block would mean a copy now, and another at its next step.
static inline bool keeps_growing(const struct block *block, size_t size) {
  return size > block->size && resizes_after(block, size) >= EXACT_RESIZES;
}

// Whether it may shrink where it is, though that wastes room: it has often grown back.
bool keeps_its_room(const struct block *block, size_t size);

// Completes the request of the block that it moves to.
void plan_move(const struct block *block, struct request *request);

// `from` is about to be freed. What the program never touched in it stays untouched in `to`.
void move_contents(void *to, const struct block *from, size_t size);
