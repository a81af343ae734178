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

enum { SHORT_NAME_BYTES = 256 };

// The function without its parameters and template arguments; else module+offset.
void call_short_name(const struct call *call, char *name, size_t capacity);
// By the name of the innermost function.
int compare_stacks(const struct stack *a, const struct stack *b);
// Whether a function, file or module of the stack has `text` in its name, in any case.
bool stack_mentions(const struct stack *stack, const char *text);
