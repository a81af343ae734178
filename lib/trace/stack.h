// Call stacks: captured, deduplicated and known by a small number.
#pragma once

#include "base/lock.h"

#include <ucontext.h>

// Dense, and below 2^STACK_ID_BITS. 0 is the empty stack: unknown, or the table is full.
typedef uint32_t stack_id;
enum { STACK_ID_BITS = 22 };

// Frames are encoded as stats/format.h describes: module number above a return address.
struct stack {
  const uint64_t *frames;
  uint32_t depth;
  uint64_t site_id; // 48 bits, never 0, the same in every run of the same binaries
};

// Makes the tables. It neither allocates nor enters the dynamic loader.
void trace_init(void);
// Loads libunwind, unless a capture already has or the mode is secure. Called from the library's
// constructor.
void trace_load_unwinder(void);
// To prepare, call it before meta_across_fork.
void trace_across_fork(enum fork_stage stage);

// A thread's cache. It starts as NULL, is never freed, and may pass to another thread.
struct stack_cache;

// The current stack, from the first frame outside the library, options.stack_depth deep.
// Keeps errno. No allocator lock may be held. `cache` is NULL for a thread that has no state.
// Every free by the dynamic loader must come here: that is how a dlclose is noticed.
stack_id stack_capture(struct stack_cache **cache);
struct stack stack_by_id(stack_id id);

// For reports: libunwind's answer, uncached and not entered in the table. It starts at the
// faulting instruction of `context`, or if that is NULL at the first frame outside the library.
// An interrupted instruction is given as its address + 1, so that every frame is looked up alike.
uint32_t stack_unwind(const ucontext_t *context, uint64_t *frames, uint32_t capacity);
