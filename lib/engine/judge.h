// What a new block is to be: plain, recorded or guarded. Each of these completes `request`, and
// returns the block's stack if it is to have a record.
#pragma once

#include "core/page/request.h"
#include "debug/policy.h"
#include "debug/thread.h"

ALWAYS_INLINE stack_id judge_sighted(struct thread *thread, struct request *request,
                                     struct sighting *sighting) {
  request->weight = WEIGHT_EXACT;
  request->wide_guard =
      !policy_passes_over(sighting, request->size) && policy_picks(thread, sighting, request->size);
  return sighting->stack;
}

ALWAYS_INLINE stack_id judge_in_debug_mode(struct thread *thread, struct request *request) {
  struct sighting spare;
  return judge_sighted(thread, request, stack_sight(&debug_of(thread)->stacks, &spare));
}

stack_id judge_in_secure_mode(struct thread *thread, struct request *request,
                              struct call_place call);
