// Where `heapward --gdb` stops: the static probe heapward:report.
#pragma once

#include "trace/stack.h"

// Under the report lock: the address that the frame to be shown has in a debugger, or one more.
uintptr_t debugger_frame_of(struct stack here);
// It does nothing unless a debugger has put a breakpoint there. With `resumes_there`, the faulty
// instruction is in that frame and will be run again.
void debugger_stop(uintptr_t frame, bool resumes_there);
