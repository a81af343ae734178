// Keeps the heap whole across fork, and gives the child a region of its own.
#pragma once

#include "base/compiler.h"

#include <stdbool.h>

// Pass on what the first returns.
bool fork_prepare(void);
void fork_resume(bool prepared, bool in_child);
