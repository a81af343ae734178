// A coroutine's stack may have a kilobyte to spare, and the slow paths need several. Where there is
// not known to be room, they move to a stack of ours. Signals are held meanwhile, since a handler
// may expect the program's stack, as a garbage collector's does.
#pragma once

#include "base/context.h"
#include "base/range.h"

ALWAYS_INLINE bool stack_is_ample(void) {
  return (uintptr_t)__builtin_dwarf_cfa() - this_thread.stack.ample_from <
         this_thread.stack.ample_bytes;
}

// Calls the function with six words, where stack_is_ample. Keeps errno.
COLD uintptr_t side_stack_call(uintptr_t a, uintptr_t b, uintptr_t c, uintptr_t d, uintptr_t e,
                               uintptr_t f, void (*function)(void));

// Each starts a function that may go deep, and gets its name and its arguments. Those must be at
// most six words, of which a structure of two counts as its members.
#define NEEDS_STACK(...)                                                                           \
  do {                                                                                             \
    if (likely(stack_is_ample())) break;                                                           \
    SIDE_STACK_CALL(__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0);                                             \
    return;                                                                                        \
  } while (0)
#define NEEDS_STACK_FOR(result_type, ...)                                                          \
  do {                                                                                             \
    if (unlikely(!stack_is_ample()))                                                               \
      return (result_type)SIDE_STACK_CALL(__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0);                       \
  } while (0)
#define SIDE_STACK_CALL(function, a, b, c, d, e, f, ...)                                           \
  side_stack_call((uintptr_t)(a), (uintptr_t)(b), (uintptr_t)(c), (uintptr_t)(d), (uintptr_t)(e),  \
                  (uintptr_t)(f), (void (*)(void))(function))

// `here`, or if the thread has moved to a side stack, where it came from.
static inline uintptr_t stack_of_program(uintptr_t here) {
  return this_thread.stack.left_at ?: here;
}

// At start-up, on the first thread.
void side_stack_init(void);

// The program is about to run a coroutine there. It may lie in a frame of this thread's own stack.
void side_stack_note_coroutine(struct range stack);

// Those that hold nothing of the program's.
void side_stack_visit_idle(range_visitor *visit);

// The frame pointer keeps the old stack, so unwinders find their way back to the caller.
HIDDEN void call_on_stack(void *argument, void (*work)(void *), char *top);
