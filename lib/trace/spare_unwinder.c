#include "trace/spare_unwinder.h"

#include "base/context.h"
#include "trace/modules.h"

#include <unwind.h>

static _Unwind_Reason_Code visit(struct _Unwind_Context *context, void *frames) {
  int interrupted = 0;
  uintptr_t address = code_address(_Unwind_GetIPInfo(context, &interrupted));
  if (address == 0) return _URC_END_OF_STACK;
  if (frames_skips(frames, _Unwind_GetCFA(context)) || object_contains(&own_library, address))
    return _URC_NO_REASON;
  if (interrupted) address++;
  return frames_add(frames, address, frame_at(address)) ? _URC_NO_REASON : _URC_END_OF_STACK;
}

void spare_unwinder_walk(struct frames *frames) {
  uint32_t outer = context_enter(IN_PRIVATE_CALL);
  _Unwind_Backtrace(visit, frames);
  context_leave(outer);
}
