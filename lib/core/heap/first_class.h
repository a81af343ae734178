// The heaps that a program creates. Only a heap's thread may call these.
#pragma once

#include "core/heap/thread.h"

// Tied to `arena` unless that is NULL. Returns NULL when out of memory.
struct heap *first_class_create(struct thread *thread, struct arena *arena);
// Its blocks come to belong to the thread's own heap.
void first_class_delete(struct heap *heap);

struct destruction {
  struct heap *heap;
  size_t queue, number;
  uintptr_t page_start;
  struct segment_cursor huge;
};

// Where blocks need no care of their own, whole pages go at once. The caller frees the rest, one
// at a time, until it gets 0. The heap has then ended.
struct destruction first_class_begin_destroying(struct heap *heap);
uintptr_t first_class_next_to_free(struct destruction *progress);

// For an ending thread whose heaps and pools have been emptied.
void first_class_end_thread(struct thread *thread);
