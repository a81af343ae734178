// A heap that any thread may allocate from, and that outlives them: mimalloc 3's, and a jemalloc
// arena. It is made of first-class heaps, its parts. Each belongs to a keeper, which is a thread's
// state with no thread; whoever holds a keeper's lock acts as its owner. Every free is a remote
// one.
#pragma once

#include "core/heap/thread.h"

enum { KEEPER_COUNT = 8 };

// They lie in one table and are slow to be reused, so the address serves as a handle.
struct shared_heap {
  uint64_t id; // that of its first part, which the others follow; 0 once it has ended
  struct arena *arena;
  uintptr_t group;                  // for the caller to use
  struct heap *parts[KEEPER_COUNT]; // each under its keeper's lock; NULL until it is needed
  struct shared_heap *next_retired;
};

// How one is passed where a struct heap is expected.
static inline struct heap *shared_heap_as_heap(struct shared_heap *shared) {
  return (struct heap *)((uintptr_t)shared | HEAP_IS_SHARED);
}
// NULL for any other heap.
static inline struct shared_heap *heap_as_shared(const struct heap *heap) {
  return (uintptr_t)heap & HEAP_IS_SHARED ? (void *)((uintptr_t)heap - HEAP_IS_SHARED) : NULL;
}

static inline bool shared_heap_is_alive(const struct shared_heap *shared) {
  return load_relaxed(&shared->id) != 0;
}

// NULL unless one is there, or was.
struct shared_heap *shared_heap_at(const void *address);
// The one that has a part with this id, or NULL.
struct shared_heap *shared_heap_with_part(uint64_t id);
// Those that are alive, in turn. `previous` is NULL at first.
struct shared_heap *shared_heap_after(const struct shared_heap *previous);

// The rest is for a thread that is inside its gate, and holds no lock.

// Tied to `arena` unless that is NULL. Returns NULL when out of memory.
struct shared_heap *shared_heap_create(struct arena *arena, uintptr_t group);

typedef void *heap_user(struct heap *heap, void *context);

// Gives `use` the calling thread's part, and returns its result. Once the heap has ended, the
// thread's own stands in for it.
void *shared_heap_use(struct shared_heap *shared, heap_user *use, void *context);

// The same with the own heap of any keeper that is free, or else with the thread's. It never waits.
void *common_heap_use(heap_user *use, void *context);

// Does the housekeeping of the keepers, which may not have been used for long.
void shared_heaps_visit(void);

// Has `end` delete or destroy each part. With `for_good`, the shared heap ends too.
void shared_heap_empty(struct shared_heap *shared, bool for_good,
                       void (*end)(struct heap *part, const char *function), const char *function);

// Releases the pages that have become empty.
void shared_heaps_collect(bool force);

void shared_heaps_across_fork(enum fork_stage stage);
