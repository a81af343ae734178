// A table of up to 2^20 small items that takes memory and address space only where it is used.
// Zeroed, it is empty. Any thread may add to it, and nothing is ever freed.
#pragma once

#include "base/meta.h"

enum { SPARSE_RUN = 128, SPARSE_GROUP = 128, SPARSE_ITEMS = 1 << 20 };

struct sparse_table {
  void *groups[SPARSE_ITEMS / SPARSE_GROUP / SPARSE_RUN]; // each of pointers to runs
};

// NULL if the item has never been made.
ALWAYS_INLINE void *sparse_find(const struct sparse_table *table, size_t index, size_t item_size) {
  ASSERT(index < SPARSE_ITEMS);
  // Both acquires pair with the swap below.
  void **group = load_acquire(&table->groups[index / SPARSE_RUN / SPARSE_GROUP]);
  char *run = likely(group) ? load_acquire(&group[index / SPARSE_RUN % SPARSE_GROUP]) : NULL;
  return likely(run) ? run + index % SPARSE_RUN * item_size : NULL;
}

static inline void *sparse_make_part(void **place, size_t size) {
  void *part = load_acquire(place) ? NULL : meta_allocate(size);
  if (part && !compare_and_swap(place, &(void *){NULL}, part)) meta_free(part);
  return load_acquire(place);
}

// An item starts zeroed. NULL when out of memory. It may take the lock of the metadata.
static inline void *sparse_make(struct sparse_table *table, size_t index, size_t item_size) {
  void *item = sparse_find(table, index, item_size);
  if (likely(item)) return item;
  void **group = sparse_make_part(&table->groups[index / SPARSE_RUN / SPARSE_GROUP],
                                  SPARSE_GROUP * sizeof *group);
  if (group) sparse_make_part(&group[index / SPARSE_RUN % SPARSE_GROUP], SPARSE_RUN * item_size);
  return sparse_find(table, index, item_size);
}
