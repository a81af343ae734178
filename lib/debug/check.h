// Looks for damage to blocks that nobody is freeing.
#pragma once

#include "base/compiler.h"

// Verifies the canaries of every live block and the poison of every quarantined one, and reports
// each damaged block. `moment` names the occasion. `before_report` may be NULL. Returns the count.
size_t check_heap(const char *moment, void (*before_report)(void));
// The same in debug mode, for a process that is ending without exit. Safe in a signal handler,
// whose `context` it takes; else that is NULL.
void check_heap_abruptly(const char *moment, const void *context);

// Verifies the next few live blocks, going round the heap.
void check_next_blocks(void);
