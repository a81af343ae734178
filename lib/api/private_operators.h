// A module may have operators new and delete that ours cannot displace: hidden, bound with
// -Bsymbolic, inlined, or from a static libstdc++. We then see its `new` as malloc, and its
// `delete` as free.
#pragma once

#include "trace/stack.h"

enum disguise {
  DISGUISE_NEW = 1,    // its new calls malloc
  DISGUISE_DELETE = 2, // its delete calls free
  DISGUISE_ARRAY = 4,  // its array forms call our scalar ones
};

// Whether the call that reached us with this stack, 0 if unknown, may have come through such an
// operator. It may read files the first time, and no allocator lock may be held.
bool may_be_disguised(stack_id stack, enum disguise disguise);

// Whether a module's calls go to the operators of a C++ runtime and not to ours, as RTLD_DEEPBIND
// has it. Any family can then turn into any other.
bool operators_are_bypassed(void);
