// Which parts of the threads' stacks are out of use. When in doubt, none is.
#pragma once

#include "leaks/world.h"

// Looks up how glibc lists its threads. It enters the dynamic loader. A core has only what this
// found, so it is called at start-up.
void thread_stacks_prepare(void);

// Passes to `exclude` what lies below the stack pointers, and the stacks of threads that have
// exited. `first_stack` is the mapping that the process started on.
void thread_stacks_visit_unused(const struct world *world, const struct stopped_thread *caller,
                                struct range first_stack, range_visitor *exclude);
