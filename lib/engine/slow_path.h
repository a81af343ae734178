// What the slow paths of dispatch.c share with those of reallocate.c.
#pragma once

#include "base/arch/arch.h"
#include "base/hooks.h"
#include "core/page/request.h"
#include "engine/reentry.h"
#include "engine/shared_heaps.h"
#include "engine/start.h"

void make_postponed_frees(void);

// Ends every slow path.
ALWAYS_INLINE void finish(struct thread *thread, uintptr_t outer) {
  if (likely(thread) && unlikely(thread->last_beat_at >= load_relaxed(&threads_next_visit)) &&
      !outer) {
    threads_visit_idle();
    shared_heaps_visit();
  }
  busy_end(thread, outer);
  if (unlikely(this_thread.postponed_frees)) make_postponed_frees();
  // The program may never use them, and a block's address left there would hide its leak.
  arch_clear_vectors();
}

// Whether it comes from a function of another allocator's that we do not replace.
static inline bool is_foreign(const void *pointer) {
  const struct foreign_allocator *foreign = load_acquire(&hooks.foreign);
  return unlikely(foreign) && pointer && !page_map_find((uintptr_t)pointer) &&
         foreign->owns(pointer);
}

// Inside the gate. `heap` is NULL for the thread's default.
void *allocate_judged(struct heap *heap, struct request *request, stack_id stack);
