// A stack as styled text.
#pragma once

#include "symbols/stack.h"

// One line, from the first call outside the C and C++ libraries outwards, in about `width` columns.
void print_stack_label(FILE *out, const struct stack *stack, int width);
// One line for each call.
void print_stack(FILE *out, const struct stack *stack);
