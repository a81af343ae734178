// Finds the C++ runtime that a caller uses: the library links none, and there may be several.
#pragma once

#include "elf/loader.h"

// The runtime that has a definition of its own for `name`. It enters the dynamic loader.
bool cxx_runtime_find(uintptr_t caller, const char *name, struct loaded_object *runtime);
// Keeps it from ever being unloaded.
bool cxx_runtime_pin(const struct loaded_object *runtime);
