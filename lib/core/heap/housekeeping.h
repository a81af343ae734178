// What is done now and then, on the beat of the slow path, since there is no thread to do it.
#pragma once

#include "core/heap/thread.h"

// Calls the deferred-free hook, which may allocate and free, so the caller may not be in the middle
// of anything.
void housekeeping_beat(struct thread *thread);
// Releases the thread's empty pages; with `force`, gives back all the memory that it can.
// `thread` may be NULL.
void housekeeping_collect(struct thread *thread, bool force);
