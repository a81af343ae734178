// The heaps that a program creates. Only a heap's thread may call these.
#pragma once

#include "core/block.h"
#include "core/thread.h"

// Tied to `arena` unless that is NULL. Returns NULL when out of memory.
struct heap *first_class_create(struct thread *thread, struct arena *arena);
// Its blocks come to belong to the thread's own heap.
void first_class_delete(struct heap *heap);

// Frees the live block that starts at `address`.
typedef void block_disposer(uintptr_t address, void *context);
// Where blocks need no care of their own, whole pages go at once; `dispose` gets the rest.
void first_class_destroy(struct heap *heap, block_disposer *dispose, void *context);

// For an ending thread whose heaps and stocks have been emptied.
void first_class_end_thread(struct thread *thread);
