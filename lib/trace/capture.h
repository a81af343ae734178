// Captures the current stack. It asks, in this order: the thread's recent walks, the cached rules,
// the call frame information.
#pragma once

#include "trace/recent.h"
#include "trace/rules.h"

// Makes the tables. It neither allocates nor enters the dynamic loader.
void trace_init(void);

// A thread's. It starts as NULL, is never freed, and may pass to another thread. The thread must be
// busy while it uses it, so that a signal handler keeps out.
struct stack_cache {
  uint64_t epoch; // the rules_epoch of `recent`
  struct recent recent;
  struct walker walker;
};

struct sighting *stack_sight_slowly(struct stack_cache **cache, uintptr_t record, uintptr_t sp,
                                    struct sighting *spare);

// The stack of the function that this is inlined into, from the first frame outside the library,
// options.stack_depth deep. The result is `spare`, or lasts until the next capture. `cache` is NULL
// for a thread that has no state. Keeps errno. No allocator lock may be held.
//
// The dynamic loader's calls must come here: that is how a dlclose is noticed.
ALWAYS_INLINE struct sighting *stack_sight(struct stack_cache **cache, struct sighting *spare) {
  // Asking for its address gives the function a frame record.
  uintptr_t record = (uintptr_t)__builtin_frame_address(0);
  const struct stack_cache *known = cache ? *cache : NULL;
  if (likely(known && known->epoch == load_relaxed(&rules_epoch))) {
    struct parting parting;
    struct branch *branch = recent_find(&known->recent, record, &parting);
    if (likely(branch)) return &branch->sighting;
  }
  return stack_sight_slowly(cache, record, (uintptr_t)__builtin_dwarf_cfa(), spare);
}

// The same, for a caller that can afford a call.
stack_id stack_capture(struct stack_cache **cache);

// Walks only as far as the first frame that it is not to go past, and enters nothing in the table.
// Returns how many frames there were, with that one.
uint32_t stack_look_past(struct stack_cache **cache, bool (*goes_past)(uint64_t frame),
                         uint64_t *last);

// For reports: uncached, and not entered in the table. It starts at the faulting instruction of
// `context`, or if that is NULL at the first frame outside the library. An interrupted instruction
// is given as its address + 1, so that every frame is looked up alike.
uint32_t stack_unwind(const ucontext_t *context, uint64_t *frames, uint32_t capacity);
