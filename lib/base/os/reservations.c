#include "base/os/reservations.h"

enum { MOST_RESERVATIONS = 1024 };

// A `start` of 0 marks an unused entry. Its `end` is 0 too until it has been filled in.
static struct range entries[MOST_RESERVATIONS];
static size_t ever_used;

void reservations_add(uintptr_t start, size_t size) {
  for (size_t i = 0; i < MOST_RESERVATIONS; i++) {
    uintptr_t unused = 0;
    if (load_relaxed(&entries[i].start) || !compare_and_swap(&entries[i].start, &unused, start))
      continue;
    store_relaxed(&entries[i].end, start + size);
    size_t count = load_relaxed(&ever_used);
    while (count <= i && !compare_and_swap(&ever_used, &count, i + 1)) continue;
    return;
  }
}

void reservations_remove(uintptr_t start) {
  for (size_t i = 0, count = load_relaxed(&ever_used); i < count; i++) {
    if (load_relaxed(&entries[i].start) != start) continue;
    store_relaxed(&entries[i].end, 0);
    // Release pairs with the swap in reservations_add.
    store_release(&entries[i].start, 0);
    return;
  }
}

struct range reservations_next(uintptr_t address) {
  struct range lowest = {UINTPTR_MAX, UINTPTR_MAX};
  for (size_t i = 0, count = load_relaxed(&ever_used); i < count; i++) {
    struct range entry = {load_relaxed(&entries[i].start), load_relaxed(&entries[i].end)};
    if (entry.start && entry.end > address && entry.start < lowest.start) lowest = entry;
  }
  return lowest;
}
