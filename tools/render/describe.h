// A process, a stack, a site or an error as styled text.
#pragma once

#include "symbols/stack.h"

// The command and its state, then the totals. With `rates`, allocations and frees are per second.
void print_header(FILE *out, const struct summary *summary, int width, bool rates);

// One line, from the first call outside the C and C++ libraries outwards, in about `width` columns.
void print_stack_label(FILE *out, const struct stack *stack, int width);
// One line for each call.
void print_stack(FILE *out, const struct stack *stack);

// Each has a heading and whole stacks.
void print_site(FILE *out, const struct site_row *site);
void print_error(FILE *out, const struct error_row *error);
