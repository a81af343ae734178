// Blocks that lie against a guard page, so that the faulty instruction itself is stopped.
#pragma once

#include "core/heap/thread.h"
#include "core/page/block.h"
#include "core/page/request.h"

#define LARGEST_GUARDED_SLOT (32 * KiB)

// False when no option names blocks to guard.
extern HIDDEN bool guarding;

void guarded_init(void);
// Whether the options pick this block.
bool guarded_is_wanted(struct thread *thread, size_t size, stack_id stack);
// Finds room for the block, zeroed if that was asked for. It is not yet live. False if it cannot be
// guarded; the first time that the options have asked for it, it says so.
bool guarded_take(struct heap *heap, const struct request *request, struct block *block);
// For a guarded block that is being freed.
void guarded_count_free(const struct block *block);
// Makes a guarded page's slot inaccessible. It is no longer live.
void guarded_seal(const struct block *block);
