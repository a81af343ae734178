// All that is thread-local: whether the fast paths are open, and what the thread is inside of.
#pragma once

#include "base/compiler.h"

struct heap;
struct thread;
struct postponed_free;

// What a thread may be in the middle of when it comes to the allocator again.
enum activity {
  IN_PRIVATE_CALL = 1 << 0, // of libc on our behalf: blocks are the private pool's, calls unchecked
  IN_EXIT_CHECK = 1 << 1,
  IN_THREAD_END = 1 << 2,
  IN_STACK_STORE = 1 << 3,
  IN_REPORT = 1 << 4,
  IN_ERROR_HOOK = 1 << 5,
  IN_DEFERRED_FREE_HOOK = 1 << 6,
  IN_LEAK_CHECK = 1 << 7,
  IN_VERIFY = 1 << 8,    // on_error does not apply to what is reported
  IN_REOPENING = 1 << 9, // faults on guards are meant, and go unreported
  CLOSES_FAST_PATHS = IN_PRIVATE_CALL | IN_EXIT_CHECK | IN_THREAD_END,
};

// Bytes allocated and freed other than by the fast paths.
struct traffic {
  uint64_t allocated, freed;
};

// The way into one thread's heaps.
struct gate {
  uintptr_t busy_frame; // of the call that is working on them; else 0
  uintptr_t loan;       // not 0 while another thread wants them, as engine/threads.h describes
};

// Set in the address of a heap that is one of engine/shared_heaps.h.
enum { HEAP_IS_SHARED = 1 };

// A busy_frame while the program's callback runs, which may call the allocator.
enum { BUSY_CALLING_BACK = 1 };

// What base/side_stack.c knows of the stack that a thread started on.
struct thread_stack {
  uintptr_t ample_from; // the stack pointers that have room for any path below them
  size_t ample_bytes;
  uintptr_t mapped_from, top;
  bool is_surveyed; // nothing is mapped just below `mapped_from`
  // While it is on a side stack; else 0.
  uintptr_t left_at;
  uint64_t held_signals; // besides those that the program blocks
};

// Written by its own thread, and by that thread's signal handlers.
struct context {
  // By context_choose_path alone. The fast paths are closed when both are 0.
  size_t fast_size_limit;    // that of malloc serves the sizes below this
  struct thread *fast_owner; // that of free serves this thread's pages

  // From the thread's first call until it ends; else 0.
  struct thread *state;
  struct gate *gate; // that of `state`
  struct heap *default_heap;
  size_t plain_size_limit; // what fast_size_limit is while the paths are open

  uint32_t inside; // enum activity
  int locks_held;  // or being taken

  struct postponed_free *postponed_frees;

  struct thread_stack stack;

  struct traffic traffic;
  bool counts_traffic; // closes the fast paths, so that `traffic` misses nothing
  bool has_ended;      // from then on, only an allocation gives it a state again
  bool exit_was_noted, leak_check_is_due;

  struct {
    bool prepared, is_alone;
    uint64_t signal_mask;
    uintptr_t outer_frame;
    int (*function)(void *); // of a clone
    void *argument;
  } fork;

  // While one instruction is let through to watched pages.
  struct {
    uintptr_t pages[2];
    size_t page_count;
    uint64_t signal_mask;
  } step;
};

extern HIDDEN THREAD_LOCAL struct context this_thread;

// Opens or closes the fast paths. Call it after changing what it goes by.
void context_choose_path(void);

static inline bool is_inside(uint32_t activities) {
  return (load_relaxed(&this_thread.inside) & activities) != 0;
}

// These nest. Pass to the second what the first returned.
uint32_t context_enter(uint32_t activities);
void context_leave(uint32_t outer);

// For the fast paths. False, having changed nothing, in a signal handler that has interrupted the
// allocator, and when another thread wants the heaps.
ALWAYS_INLINE bool gate_try_enter(struct gate *gate) {
  uintptr_t before = load_relaxed(&gate->busy_frame);
  store_relaxed(&gate->busy_frame, (uintptr_t)__builtin_dwarf_cfa());
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
  if (likely((before | load_relaxed(&gate->loan)) == 0)) return true;
  store_relaxed(&gate->busy_frame, before);
  return false;
}

// Release pairs with the acquire of a thread that borrows the heaps.
ALWAYS_INLINE void gate_leave(struct gate *gate) { store_release(&gate->busy_frame, 0); }

struct callback {
  uint32_t outer;
  uintptr_t busy_frame;
};

// These bracket a callback of the program's, at a point where it may use the heap.
struct callback context_begin_callback(enum activity activity);
void context_end_callback(struct callback callback);

#define CALL_BACK(activity, call)                                                                  \
  do {                                                                                             \
    struct callback begun = context_begin_callback(activity);                                      \
    call;                                                                                          \
    context_end_callback(begun);                                                                   \
  } while (0)
