// The working memory of a leak check: arrays that need no lock, since a stopped thread may hold
// any. Like all else that is static in the check, they belong to the one thread that is making it.
#pragma once

#include "base/range.h"

// Zeroed, it is empty. It must be static.
struct scratch {
  void *items;
  size_t count;
  size_t mapped_bytes;
  struct scratch *next; // among those that are mapped
};

// Adds zeroed items and returns the first; NULL when out of memory. The array may move.
void *scratch_extend(struct scratch *array, size_t count, size_t item_size);
#define SCRATCH_ADD(array, type) ((type *)scratch_extend(array, 1, sizeof(type)))

// Whether any extension has failed since the last release.
bool scratch_ran_out(void);
void scratch_visit_mappings(range_visitor *visit);
void scratch_release_all(void);
