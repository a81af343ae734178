// Allocating and freeing in debug and guard mode: with stacks, junk and the quarantine.
#pragma once

#include "core/page/block.h"
#include "core/page/request.h"
#include "debug/thread.h"

// The caller's stack. `thread` may be NULL, here and for tracked_release.
static inline stack_id tracked_stack(struct thread *thread) {
  return stack_capture(thread ? &debug_of(thread)->stacks : NULL);
}

// NULL when out of memory.
void *tracked_allocate(struct heap *heap, const struct request *request, stack_id stack);

// Frees an intact small block in a page of this thread's, if it has that family and size, which may
// be SIZE_UNKNOWN. For anything else it does nothing, and returns false.
bool tracked_release_small(struct thread *thread, uintptr_t address, enum family family,
                           size_t claimed_size, stack_id stack);

// These take an acquired block.
void tracked_release(struct thread *thread, const struct block *block, stack_id stack);
// It counts as allocated anew by `stack`.
void tracked_resize(struct thread *thread, struct block *block, size_t size, stack_id stack);
