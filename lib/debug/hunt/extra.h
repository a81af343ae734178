// guard_extra: guards every block while a credit lasts, so that a short run is covered whole. As
// the credit runs down, it is kept for the stacks and sizes that have been seen least.
#pragma once

#include "core/heap/thread.h"

// `percent_full` is how much of the room for such guards is taken.
bool extra_picks(struct thread *thread, size_t size, stack_id stack, size_t percent_full);
