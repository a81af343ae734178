// Which blocks can be reached from which. The other threads are stopped, the segments are locked,
// and peek_begin has been called. Each step takes time in line with the heap.
#pragma once

#include "core/page/block.h"

// Is asked before a block is marked. `pointer` is where its address was read, or 0.
typedef bool pointer_filter(const struct block *block, uintptr_t pointer);

// Starts with no block reached. `follows` may be NULL. False when out of memory.
bool reach_begin(pointer_filter *follows);
// Takes each word of this readable memory as a root.
void reach_from(struct range range);

typedef bool block_test(const struct block *block);
typedef void leak_visitor(const struct block *block, bool indirect);

// Follows the roots' pointers, and passes on each block that they do not lead to. One block of a
// cycle that nothing else points to is direct. What only `excused` blocks lead to is left out.
void reach_visit_leaks(block_test *excused, leak_visitor *visit);
// In place of that: only follows the roots' pointers, so that each block is met by a shortest way.
void reach_nearest_first(void);

// A busy block is in the hands of free or realloc. One in a first-class heap can be freed with it.
bool block_needs_no_pointer(const struct block *block);

// The slots are numbered from 0. SIZE_MAX for a block in a segment that is still being made.
size_t reach_slot_index(const struct block *block);
size_t reach_slot_count(void);
