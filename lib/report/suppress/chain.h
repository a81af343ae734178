// A suppression in Valgrind's form: a chain of patterns for the innermost frames of one stack.
// All of this is called under the report lock, after the frames have been looked up.
#pragma once

#include "report/description.h"
#include "report/suppress/file.h"

// `function` is the one that the stack's first frame called, which Valgrind has as a frame of its
// own: ANY_ALLOCATOR for a leak, and NULL for a faulting instruction.
#define ANY_ALLOCATOR ""

bool chain_matches(const struct suppression *chain, const char *function, struct stack stack);

// Gives the description a suppression for itself. `kind` is Valgrind's, with any line that follows.
void chain_suggest(struct description *description, const char *kind, const char *function,
                   struct stack stack);
