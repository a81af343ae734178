// Walking, printing and searching the stacks of sites and errors.
#pragma once

#include "common/namer.h"

// Innermost first. It lasts until the next sample.
struct stack {
  const uint64_t *frames;
  size_t stride; // words from one frame to the next
  size_t depth;
  struct namer *namer;
};

// Start with {stack}, and call next_call until it gives NULL.
struct stack_walk {
  const struct stack *stack;
  size_t frame, call;
};

const struct call *next_call(struct stack_walk *walk);

enum { SHORT_NAME_BYTES = 256 };

// The function without its parameters and template arguments; else module+offset.
void call_short_name(const struct call *call, char *name, size_t capacity);
// One line, from the first call outside the C and C++ libraries outwards, in about `width` columns.
void print_stack_label(FILE *out, const struct stack *stack, int width);
// One line for each call.
void print_stack(FILE *out, const struct stack *stack);
// By the name of the innermost function.
int compare_stacks(const struct stack *a, const struct stack *b);
// Whether a function, file or module of the stack has `text` in its name, in any case.
bool stack_mentions(const struct stack *stack, const char *text);
