// What the allocator keeps for each thread, from its first call to its exit.
#pragma once

#include "core/heap/heap.h"

// Never freed, but reused. All of it is written by its thread alone, except `fired`, `node`
// and the gate, and while its heaps are lent.
// NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): `fired` has a cache line to itself.
struct thread {
  struct gate gate;
  struct heap heap;
  struct list heaps;            // the others
  struct segment_pool pools[2]; // the first of a chain
  struct retired_handles retired_handles;

  uint32_t tid;
  bool tid_is_sure; // false if it started in the child of a vfork or a raw clone

  bool is_keeper;         // of shared heaps, and so no thread's
  uint32_t common_blocks; // that it may still take from the common heap
  bool end_postponed;
  bool never_lends;  // the program reaches its heaps past the gate
  uint64_t asked_at; // milliseconds: when its heaps were last wanted
  struct list *list; // that `node` is in
  uint64_t beats;
  uint64_t last_beat_at, collect_at; // milliseconds
  uint64_t quick_random;

  uint32_t record;
  struct region_thread *shown; // NULL if the table was full
  uint64_t remote_frees;
  uint64_t allocations[REGION_CLASSES];

  struct random secrets;
  struct list_node node;

  // Full pages that other threads have freed into.
  CACHE_ALIGNED struct page *fired;
};

// Makes zeroed memory into a state with an empty heap.
void thread_init(struct thread *thread);
// Gives it new secrets.
void thread_seed(struct thread *thread);

// Enters it in the region, under its `tid`, or takes it out again.
void thread_publish(struct thread *thread);
void thread_withdraw(struct thread *thread);
// By the thread itself.
void thread_publish_name(struct thread *thread);

// For the caller of a free_list_push_remote that returned true.
void thread_announce(struct page *page);

// For the first-class heaps.
struct heap *thread_new_heap(struct thread *thread);
// Its blocks move to the thread's own heap.
void thread_delete_heap(struct heap *heap);

// Leaves all its pages and segments to other threads.
void thread_abandon_heaps(struct thread *thread);
// For the one thread of a forked child, which has its new `tid`.
void thread_restart(struct thread *thread);

// A keeper's segments hold the blocks of many threads, and count for none.
static inline uint32_t thread_shown_tid(const struct thread *thread) {
  return thread->is_keeper ? 0 : thread->tid;
}

// Whether the program made it, and so can free its blocks without a pointer to any.
static inline bool heap_is_first_class(const struct heap *heap) {
  return heap->id != heap->thread->heap.id;
}

static inline bool page_is_ours(const struct page *page) {
  return (load_relaxed(&page->owner) & ~(uintptr_t)OWNER_SLOW) == (uintptr_t)this_thread.state;
}
