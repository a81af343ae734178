// Visits blocks that may be any thread's, from a list that is made first. Its time goes with the
// size of all heaps together.
#pragma once

#include "core/heap/membership.h"

// Runs under locks, and gets a live block.
typedef bool block_choice(const struct block *block, const void *which);

// As heap_visit, for the blocks that are chosen.
bool census_visit(block_choice *chooses, const void *which, bool with_blocks, area_visitor *visit,
                  void *context);
