// What a program holds in place of a heap. Handles lie in one table and are slow to be reused, so
// that a wild one, a stale one and another thread's are each known for what they are.
#pragma once

#include "base/compiler.h"

struct heap;
struct thread;

// Written by its heap's thread alone.
struct hw_heap {
  struct thread *thread; // NULL once retired
  struct heap *heap;
  struct hw_heap *next_retired;
  int tag;            // these two are for mi_heap_new_ex
  bool spares_blocks; // when it is destroyed
};

// A thread's, oldest first. They pass to the next thread that gets its state.
struct retired_handles {
  struct hw_heap *oldest, *newest;
  size_t count;
};

extern HIDDEN struct hw_heap *handle_table;
extern HIDDEN size_t handles_issued;

// Whether it has ever been a handle, and so may be read.
static inline bool handle_is_genuine(const struct hw_heap *handle) {
  // Acquire pairs with the swap that counts a handle, which comes after the table is there.
  size_t issued = load_acquire(&handles_issued);
  uintptr_t offset = (uintptr_t)handle - (uintptr_t)load_relaxed(&handle_table);
  return offset < issued * sizeof *handle && offset % sizeof *handle == 0;
}

// Gives the heap one if it has none. NULL when out of memory.
struct hw_heap *handle_of(struct heap *heap);
// The heap may have none.
void handle_retire(struct heap *heap);
