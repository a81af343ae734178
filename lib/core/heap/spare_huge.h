// The last few huge blocks to be freed keep their pages and guards for a moment, so that the next
// of about their size needs no system call.
#pragma once

#include "core/page/block.h"

// For a freed block that is accessible, or about to be unmapped.
void huge_release(const struct block *block);

// A page with at least so much room. If there is none, it returns NULL, lets the others go, and
// may set `slack` to what a new one should have besides, because the sizes seem to be rising.
// If it sets `idle`, that has to go into the new struct single.
struct page *spare_huge_take(size_t room, size_t *slack, size_t *idle);

void spare_huge_release_all(void);
