// What is done now and then, on the beat of the slow path, since there is no thread to do it.
#pragma once

#include "core/thread.h"

typedef void deferred_free_hook(bool force, unsigned long long heartbeat, void *argument);

// NULL removes the hook.
void housekeeping_set_hook(deferred_free_hook *hook, void *argument);
// Calls the hook, which may allocate and free, so the caller may not be in the middle of anything.
void housekeeping_beat(struct thread *thread);
// Releases the thread's empty pages; with `force`, gives back all the memory that it can.
// `thread` may be NULL.
void housekeeping_collect(struct thread *thread, bool force);
