// Serves what libc allocates inside IN_PRIVATE_CALL, and what a signal handler does while its
// thread is in the allocator. It takes no lock, and does not depend on the state of the heap.
#pragma once

#include "base/range.h"

// The first is static. The second is mapped when that is used up, and is empty until then.
extern HIDDEN struct range private_areas[2];

static inline bool private_pool_owns(const void *pointer) {
  uintptr_t address = (uintptr_t)pointer;
  // Acquire pairs with the store that completes the second area.
  return range_holds(private_areas[0], address) ||
         (address < load_acquire(&private_areas[1].end) && address >= private_areas[1].start);
}

// Zeroed, and aligned to 16 bytes at least; NULL when the pool is used up.
void *private_allocate(size_t size, size_t alignment);
void private_free(void *block);
size_t private_size(const void *block);

// The part of the static area that has been used. Like the other, it is a root of the leak check.
struct range private_pool_used(void);
