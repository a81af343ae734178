// A module may have operators new and delete that ours cannot displace: hidden, bound with
// -Bsymbolic, inlined, or from a static libstdc++. We then see its `new` as malloc, and its
// `delete` as free.
#pragma once

#include "trace/stack.h"

// std::get_new_handler. To define it is what makes an object a runtime.
#define GET_NEW_HANDLER "_ZSt15get_new_handlerv"

enum hidden_operator {
  HIDDEN_NEW = 1,    // its new calls malloc
  HIDDEN_DELETE = 2, // its delete calls free
  HIDDEN_ARRAY = 4,  // its array forms call our scalar ones
};

// Whether the call that reached us with this stack, 0 if unknown, may have come through such an
// operator. It may read files the first time, and no allocator lock may be held.
bool may_come_through(stack_id stack, enum hidden_operator hidden_operator);

// Whether a module's calls go to the operators of a C++ runtime and not to ours, as RTLD_DEEPBIND
// has it. Any family can then turn into any other.
bool operators_are_bypassed(void);
