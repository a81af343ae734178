// Walking and searching the stacks of sites and errors.
#pragma once

#include "snapshot/summary.h"
#include "symbols/resolver.h"

// Start with {stack}, and call next_call until it gives NULL.
struct stack_walk {
  const struct stack *stack;
  size_t frame, call;
};

const struct call *next_call(struct stack_walk *walk);
// The other way: start with {stack, stack->depth}.
const struct call *previous_call(struct stack_walk *walk);

enum { SHORT_NAME_BYTES = 256 };

// The function without its parameters and template arguments; else module+offset.
void call_short_name(const struct call *call, char *name, size_t capacity);
// In the C or C++ library, or inlined from their headers.
bool is_in_system_library(const struct call *call);
// Such a call and those outside it lie beneath every stack, and so say nothing.
bool is_start_up(const struct call *call);

// Without those, and the C library's frames next to them. It keeps at least one frame.
struct stack without_start_up(struct stack stack);

static inline const char *name_of_empty_stack(const struct stack *stack) {
  return stack->is_rest ? "(smaller sites)" : "(stack not recorded)";
}

// By the name of the innermost function.
int compare_stacks(const struct stack *a, const struct stack *b);
// Whether a function, file or module of the stack has `text` in its name, in any case.
bool stack_mentions(const struct stack *stack, const char *text);
