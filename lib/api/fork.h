// Keeps the heap whole across fork, and gives the child a region of its own.
#pragma once

#include <stdbool.h>

void fork_register_handlers(void);

// For the calls that copy the process without running the handlers. Pass on what the first returns.
bool fork_prepare(void);
void fork_resume(bool prepared, bool in_child);
