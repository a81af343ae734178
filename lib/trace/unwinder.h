// Unwinding by the whole of the call frame information, and the short rules that most of it
// comes down to. Both functions need the store's lock.
#pragma once

#include "trace/frames.h"

#include <ucontext.h>

// How to get from a frame to its caller. With base = RULE_FROM_FP ? fp : sp, the caller has
//   sp = base + sp_offset, or with RULE_LOADS_SP the word there,
//   ip = the word at (RULE_LOADS_SP ? that sp : base) + ip_offset,
//   fp = with RULE_RESTORES_FP the word at base + fp_offset, else the same.
struct rule {
  int32_t sp_offset, ip_offset, fp_offset;
  uint32_t flags;
};

enum {
  RULE_FROM_FP = 1,
  RULE_LOADS_SP = 2, // a frame that realigns the stack
  RULE_RESTORES_FP = 4,
  RULE_OUTERMOST = 8,
  RULE_NO_DATA = 16, // generated code, or not a return address at all
  RULE_OPAQUE = 32,  // only unwinder_walk can pass it: a signal frame, say
};

// Starts at the interrupted instruction of `context`, or if that is NULL here.
void unwinder_walk(const ucontext_t *context, struct frames *frames);
struct rule unwinder_learn_rule(uintptr_t return_address);
