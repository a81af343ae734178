// Looks for damage to blocks that nobody is freeing.
#pragma once

#include "core/page/block.h"

// Verifies the canaries of every live block and the poison of every quarantined one, and reports
// each damaged block. `moment` names the occasion. `before_report` may be NULL. Returns the count.
size_t check_heap(const char *moment, void (*before_report)(void));
// The same in debug mode, for a process that is ending without exit. Safe in a signal handler,
// whose `context` it takes; else that is NULL.
void check_heap_abruptly(const char *moment, const void *context);

// Verifies the next few live blocks, going round the heap.
void check_next_blocks(void);

// For a heap whose threads are all stopped; diagnose_damage then says what is wrong. The first has
// the checks of check_heap. The second is for the links and the poison of a plain page's free
// slots.
bool check_finds_damage(const struct block *block);
bool check_finds_broken_list(struct page *page);
// For a slot that is not in use, in such a page.
bool check_finds_broken_slot(const struct block *block);
