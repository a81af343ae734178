// A coroutine's stack may be a local array, where it would pass for the thread's own.
#include "base/side_stack.h"
#include "elf/next.h"

#include <stdarg.h>
#include <ucontext.h>

// C has no way to pass on a list of any length. This is the most that it promises a call.
enum { MOST_ARGUMENTS = 128, USUAL_ARGUMENTS = 8 };

#define EIGHT(at) (at)[0], (at)[1], (at)[2], (at)[3], (at)[4], (at)[5], (at)[6], (at)[7]
#define THIRTY_TWO(at) EIGHT(at), EIGHT((at) + 8), EIGHT((at) + 16), EIGHT((at) + 24)

static NOINLINE void make_with_many(ucontext_t *context, void (*function)(void), int count,
                                    va_list *rest) {
  long words[MOST_ARGUMENTS] = {0};
  for (int i = 0; i < count && i < MOST_ARGUMENTS; i++) words[i] = va_arg(*rest, long);
  NEXT(makecontext)
  (context, function, count, THIRTY_TWO(words), THIRTY_TWO(words + 32), THIRTY_TWO(words + 64),
   THIRTY_TWO(words + 96));
}

EXPORT void makecontext(ucontext_t *context, void (*function)(void), int count, ...) {
  side_stack_note_coroutine(
      range_at((uintptr_t)context->uc_stack.ss_sp, context->uc_stack.ss_size));
  va_list rest;
  va_start(rest, count);
  if (count > USUAL_ARGUMENTS) {
    make_with_many(context, function, count, &rest);
  } else {
    long words[USUAL_ARGUMENTS] = {0};
    for (int i = 0; i < count; i++) words[i] = va_arg(rest, long);
    NEXT(makecontext)(context, function, count, EIGHT(words));
  }
  va_end(rest);
}
