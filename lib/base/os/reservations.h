// The address space that we hold ahead of need, so that it can be told from the program's.
#pragma once

#include "base/range.h"

// Neither takes a lock. If there are very many, the rest go unrecorded.
void reservations_add(uintptr_t start, size_t size);
void reservations_remove(uintptr_t start);

// The lowest that ends above `address`. Both bounds are UINTPTR_MAX if there is none.
struct range reservations_next(uintptr_t address);
