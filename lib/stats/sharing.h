// A region is a System V segment. The kernel's limits on those hold for all programs together, and
// some cannot start without one, so we take a segment only while half of each limit stays free.
#pragma once

#include "base/range.h"

// The most bytes that a new region should have just now; 0 if there can be none.
size_t sharing_room(void);

// Replaces the mapping with a segment that goes with its last user. False, and the mapping is as it
// was, if there is no room.
bool sharing_begin(struct range mapping);
