// The program that heaptop has started, if any.
#pragma once

#include "snapshot/source.h"

// Starts heapward with these arguments and opens the program as a source. With `captured`, it gets
// a terminal of its own, which feeds the transcript; else its output goes to standard error. If the
// program cannot be watched, this exits with the reason.
void child_start(char *const *command, bool captured, struct source *source);
// Ends the program if it still runs.
void child_stop(void);

// 0 if there is none.
uint32_t child_pid(void);
// How it ended, such as "exited with status 3"; NULL while it runs.
const char *child_end(void);

// A descriptor that can be read when child_attend has work; -1 if there is no program.
int child_events(void);
// Calls `look` when the program has ended, or has run another, which waits until `look` returns.
void child_attend(void (*look)(void *context), void *context);
// Sleeps until there is such work, but not beyond the deadline.
void child_wait(uint64_t deadline_ns);
