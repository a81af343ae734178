// Adds up blocks by the stack that allocated them.
#pragma once

#include "core/page/block.h"

// Whether the block is of the site with that id. In secure mode, a sampled block with a whole stack
// also belongs to the site of its caller alone.
bool block_is_of_site(const struct block *block, uint64_t site);
