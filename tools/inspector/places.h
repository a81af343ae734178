// What a word outside the heap is: a global, a thread's, or neither.
#pragma once

#include "inspect/protocol.h"

// Finds the executable and the shared objects, and sends them as further modules.
void places_find_objects(void);
// Fills in the fields that describe the root. `pointer` is as leaks/reach.h passes it on.
struct answer_chain place_of(uintptr_t pointer);
