// How much of a big range a program has written to, judged by a few of its OS pages. Reading a page
// that was never touched takes no memory.
#pragma once

#include "base/range.h"

#define SMALLEST_PROBED_RANGE (256 * KiB)

enum { DENSITY_PROBES = 8 };

bool os_page_is_zero(uintptr_t page);

// From 0 to DENSITY_PROBES.
unsigned written_probes(struct range range);

// Zeroes private memory, and leaves untouched what it can.
void clear_sparsely(uintptr_t start, size_t size);
