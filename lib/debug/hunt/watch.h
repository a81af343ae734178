// watch_padding: stops an access to the padding of a block that keeps its usual alignment. The
// block's last few bytes start a page that is kept inaccessible. Each instruction that touches it
// faults, is judged, and is then let through alone.
#pragma once

#include "base/options.h"
#include "core/page/block.h"
#include "core/page/request.h"

struct heap;

static inline bool watching(void) {
  return SECURE && ARCH_CAN_STEP && unlikely(options.watch_padding != WATCH_NONE) && debugging();
}

// Like guarded_take, for a block that is to be guarded. False if it is not to be watched too.
bool watch_take(struct heap *heap, const struct request *request, stack_id stack,
                struct block *block);
// Once that block is live, and before any block is freed or resized.
void watch_begin(const struct block *block, stack_id stack);
void watch_end(const struct block *block);

// For a SIGSEGV handler. False if the fault is not ours.
bool watch_claim(const siginfo_t *signal, ucontext_t *context);

// The kernel cannot be let through, so the block around `pointer` is open until this thread calls
// the second.
void watch_open_for_call(const void *pointer);
void watch_close_after_call(void);

void watch_across_fork(enum fork_stage stage);
