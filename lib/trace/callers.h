// Secure mode remembers only who called the allocator, as a number that fits beside a slot's state.
#pragma once

#include "trace/capture.h"

// 0 if unknown.
typedef uint16_t caller_id;
enum { CALLER_ID_BITS = 15, KNOWN_CALL_BITS = 12 };

// A return address above a caller_id, for each call that needs no further look. Where it goes
// depends on the depth of the stack too, so that a new way into a much used wrapper is noticed.
extern HIDDEN uint64_t known_calls[1 << KNOWN_CALL_BITS];

// How much of that is in use: one OS page, until the program has shown many calls.
extern HIDDEN uint32_t known_call_mask;

struct call_place {
  uintptr_t return_address, sp;
};

// Of the function that this is in.
#define THIS_CALL                                                                                  \
  ((struct call_place){(uintptr_t)__builtin_return_address(0), (uintptr_t)__builtin_dwarf_cfa()})

ALWAYS_INLINE uint64_t *place_of_call(struct call_place call) {
  enum { DEPTH_BITS = 0x3f0 };
  uint32_t key = (uint32_t)call.return_address ^ ((uint32_t)call.sp & DEPTH_BITS) << 16;
  return &known_calls[key * UINT32_C(0x9e3779b1) >> (32 - KNOWN_CALL_BITS) &
                      load_relaxed(&known_call_mask)];
}

ALWAYS_INLINE bool call_is_known(struct call_place call, caller_id *caller) {
  uint64_t entry = load_relaxed(place_of_call(call));
  *caller = (caller_id)entry;
  return entry >> 16 == call.return_address;
}

// The same for a call that libc or libstdc++ makes for the program, if the frames between are of a
// fixed size and have been met before. It captures no stack.
bool call_is_known_past_wrappers(struct call_place call, caller_id *caller);

// Changes the call of a function on the stack into that of the program's that led here. Returns how
// many frames of libc and libstdc++ lie between.
uint32_t caller_look_through(struct call_place *call, struct stack_cache **cache);

// The call is known from now on, if it is the program's.
caller_id caller_identify(struct call_place call);

// Its one frame, as a stack.
stack_id stack_of_caller(caller_id caller);

// How many of its first frames are in libc or the dynamic loader.
uint32_t frames_inside_libc(struct stack stack);
