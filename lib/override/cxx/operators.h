// C++'s operators new and delete.
#pragma once

#include "base/compiler.h"

// `caller` is a return address, which picks the C++ runtime. Both may throw.
// False if there is no new-handler.
COLD bool operator_call_new_handler(uintptr_t caller);
// Calls the new-handler, or throws std::bad_alloc if there is none.
COLD void operator_new_failed(size_t size, uintptr_t caller);
