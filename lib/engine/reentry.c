#include "engine/reentry.h"

#include "base/os/os.h"
#include "base/private_pool.h"
#include "base/side_stack.h"

#include <signal.h>

// A handler runs further down the stack, or on another. Otherwise one has left by longjmp.
bool reentry_confirm(uintptr_t frame) {
  enum { LEAST_SIGNAL_FRAME = 512 };
  stack_t alternate = {0};
  frame = stack_of_program(frame);
  if (this_thread.locks_held || frame + LEAST_SIGNAL_FRAME < this_thread.gate->busy_frame)
    return true;
  return OS_CALL(SYS_sigaltstack, 0, &alternate) != 0 ||
         frame - (uintptr_t)alternate.ss_sp < alternate.ss_size;
}

bool reentry_postpone(void *pointer, const struct claim *claim, size_t size) {
  struct postponed_free *entry = private_allocate(sizeof *entry, 0);
  // A leak is better than a wait for our own lock.
  if (!entry) return this_thread.locks_held > 0;
  *entry =
      (struct postponed_free){load_relaxed(&this_thread.postponed_frees), pointer, *claim, size};
  while (!compare_and_swap(&this_thread.postponed_frees, &entry->next, entry)) continue;
  context_choose_path();
  return true;
}
