// A table of up to 2^20 small items that takes memory and address space only where it is used.
// Zeroed, it is empty. Any thread may add to it, and nothing is ever freed.
#pragma once

#include "base/meta.h"

enum { SPARSE_RUN = 256, SPARSE_ITEMS = 1 << 20 };

struct sparse_table {
  void *runs[SPARSE_ITEMS / SPARSE_RUN];
};

// NULL if the item has never been made.
ALWAYS_INLINE void *sparse_find(const struct sparse_table *table, size_t index, size_t item_size) {
  ASSERT(index < SPARSE_ITEMS);
  // Acquire pairs with the swap below.
  char *run = load_acquire(&table->runs[index / SPARSE_RUN]);
  return likely(run) ? run + index % SPARSE_RUN * item_size : NULL;
}

// An item starts zeroed. NULL when out of memory. It may take the lock of the metadata.
static inline void *sparse_make(struct sparse_table *table, size_t index, size_t item_size) {
  void *item = sparse_find(table, index, item_size);
  if (likely(item)) return item;
  void *run = meta_allocate(SPARSE_RUN * item_size);
  if (run && !compare_and_swap(&table->runs[index / SPARSE_RUN], &(void *){NULL}, run))
    meta_free(run);
  return sparse_find(table, index, item_size);
}
