#include "engine/judge.h"

#include "core/heap/allocate.h"

// A stack is looked at for a sample, for a block that has a record anyway, and for a call
// that is not known yet, which it becomes once the policy has had enough of it.
stack_id judge_in_secure_mode(struct thread *thread, struct request *request,
                              struct call_place call) {
  struct stack_cache **cache = &debug_of(thread)->stacks;
  bool recorded = request->weight || !fits_plain_slot(request);
  if (!recorded && (call_is_known(call, &request->caller) ||
                    call_is_known_past_wrappers(call, &request->caller)))
    return 0;
  // A big block has a record, and so no use for a caller.
  if (request->weight == WEIGHT_EXACT && !policy_is_starting()) {
    struct sighting spare;
    return judge_sighted(thread, request, stack_sight(cache, &spare));
  }
  uint32_t wrappers = caller_look_through(&call, cache);
  // It is the fast path that must know it next time, and that is less deep in the stack.
  if (debug_of(thread)->unknown_call.return_address == call.return_address)
    call = debug_of(thread)->unknown_call;
  if (!recorded && call_is_known(call, &request->caller)) return 0;

  bool may_guard = policy_may_pick(request->size, wrappers);
  stack_id stack = recorded || may_guard ? stack_capture(cache) : 0;
  request->wide_guard =
      may_guard && policy_picks(thread, &(struct sighting){stack, 1}, request->size);
  if (!recorded && !request->wide_guard) request->caller = caller_identify(call);
  return stack;
}
