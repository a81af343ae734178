// Which slices of an arena or a segment are free, and which of those still hold memory. Adjacent
// free slices are one run, so there is nothing to coalesce. The user provides the locking.
#pragma once

#include "base/compiler.h"

// stale is a subset of dirty, and dirty of free. A free slice that is not dirty reads as zero.
struct slices {
  uintptr_t start;
  uint32_t count;
  uint32_t free_count;
  bool pinned; // never purged, and not counted as dirty
  uint64_t *free, *dirty;
  uint64_t *stale; // dirty since before the last slices_age
};

#define SLICES_WORDS(count) (3 * (((count) + 63) / 64))

// Nothing is free at first. `words` are SLICES_WORDS(count) zeros.
void slices_init(struct slices *slices, uintptr_t start, size_t count, uint64_t *words);

// The lowest run of `count` free slices, all dirty if `warm`; 0 if there is none.
uintptr_t slices_find(const struct slices *slices, size_t count, bool warm);
// Returns whether they read as zero.
bool slices_take(struct slices *slices, uintptr_t start, size_t count);
void slices_give(struct slices *slices, uintptr_t start, size_t count, bool dirty);
// Hands over free slices, each as dirty as it was.
void slices_move(struct slices *from, struct slices *to, uintptr_t start, size_t count);

struct purge_order {
  bool stale_only;
  bool age;          // afterwards, call what is left stale
  size_t keep_bytes; // stop when the process has no more dirty memory than this
};

void slices_purge(struct slices *slices, const struct purge_order *order);
