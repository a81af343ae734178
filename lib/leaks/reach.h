// Which blocks can be reached from which. The other threads are stopped, the segments are locked,
// and peek_begin has been called. Each step takes time in line with the heap.
#pragma once

#include "core/page/block.h"

// Starts with no block reached. False when out of memory.
bool reach_begin(void);
// Takes each word of this readable memory as a root.
void reach_from(struct range range);

typedef bool block_test(const struct block *block);
typedef void leak_visitor(const struct block *block, bool indirect);

// Follows the roots' pointers, and passes on each block that they do not lead to. One block of a
// cycle that nothing else points to is direct. What only `excused` blocks lead to is left out.
void reach_visit_leaks(block_test *excused, leak_visitor *visit);
