// Finds the blocks that nothing points to. docs/leaks.md says what counts as a pointer.
#pragma once

#include "base/compiler.h"

// Reports them, and returns how many there are, less the suppressed. With `at_exit`, any makes
// report_finish set the exit status. If the check cannot be made, it says why and returns 0.
// The library has started, and no allocator lock is held. Keeps errno.
size_t leaks_check(bool at_exit);
