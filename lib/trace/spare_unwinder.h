// The compiler's own unwinder, linked into the library. It is slow and trusts the stack, so it only
// stands in while libunwind is not loaded yet, or is missing.
#pragma once

#include "trace/frames.h"

// Starts here. It takes the store's lock for each frame.
void spare_unwinder_walk(struct frames *frames);
