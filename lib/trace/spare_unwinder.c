#include "trace/spare_unwinder.h"

#include "base/private_pool.h"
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
  size_t resumed = private_calls_begin();
  _Unwind_Backtrace(visit, frames);
  private_calls_end(resumed);
}
