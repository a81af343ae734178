// What the allocator keeps for each thread, from its first call to its exit.
#pragma once

#include "core/handle.h"
#include "core/heap.h"
#include "stats/sites.h"

struct quarantine_batch;

// The part of the debug layer. It passes to the next thread that gets this state.
struct thread_debug {
  struct stack_cache *stacks;
  struct site_counters *sites;
  struct quarantine_batch *batch;
  int64_t until_patrol;
  int64_t until_sample;
};

// Never freed, but reused. All of it is written by its thread alone, except `fired` and `node`.
// NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): `fired` has a cache line to itself.
struct thread {
  struct heap heap;
  struct list heaps;      // the others
  struct stock stocks[2]; // the first of a chain
  struct retired_handles retired_handles;

  uint32_t tid;
  bool tid_is_sure; // false if it started in the child of a vfork or a raw clone
  bool in_hook;
  bool end_postponed;
  uint64_t beats;
  uint64_t collect_at; // milliseconds
  uint64_t dice;
  struct thread_debug debug;

  uint32_t record;
  struct region_thread *shown; // NULL if the table was full
  uint64_t remote_frees;
  uint64_t allocations[REGION_CLASSES];

  struct random secrets;
  struct list_node node;

  // Full pages that other threads have freed into.
  CACHE_ALIGNED struct page *fired;
};

// All three are NULL until the thread has a state.
extern HIDDEN THREAD_LOCAL struct thread *current_thread;
extern HIDDEN THREAD_LOCAL struct heap *default_heap;
// current_thread, or NULL to keep this thread out of the fast path of free.
extern HIDDEN THREAD_LOCAL struct thread *fast_owner;
// Set once its exit has been handled. From then on, only an allocation gives it a state again.
extern HIDDEN THREAD_LOCAL bool thread_has_ended;

// Called before a state is taken apart, by its own thread or, if that is dead, by another.
extern HIDDEN void (*thread_end_hook)(struct thread *thread);

void threads_init(void);
// False in the child of a vfork, or of a fork that we did not see.
bool threads_know_this_process(void);
// Gives the calling thread its state. NULL when out of memory.
struct thread *thread_begin(void);
void thread_publish_name(struct thread *thread);

// For the caller of a free_list_push_remote that returned true.
void thread_announce(struct page *page);

// For the first-class heaps.
struct heap *thread_new_heap(struct thread *thread);
// Its blocks move to the thread's own heap.
void thread_delete_heap(struct heap *heap);

void threads_across_fork(enum fork_stage stage);
// In a forked child, once the lower layers are unlocked: forgets the other threads, whose pages
// may have been left half changed and so stay theirs for ever.
void threads_restart_in_child(void);

static inline bool page_is_ours(const struct page *page) {
  return (load_relaxed(&page->owner) & ~(uintptr_t)OWNER_SLOW) == (uintptr_t)current_thread;
}
