// Whether the first frame of a stack is really the code that called us.
#pragma once

#include "base/compiler.h"

// Whether the call before this frame goes straight to us, through the PLT or the GOT. Where that
// cannot be told, it is false.
bool frame_calls_us_directly(uint64_t frame);
