// The segments that one thread cuts its pages from, queued by their longest free run.
#pragma once

#include "core/memory/segment.h"

struct heap;

struct segment_pool {
  struct thread *thread;
  struct arena *only;    // or NULL for any
  struct heap *receiver; // takes the pages of reclaimed segments; NULL for the thread's own heap
  struct segment_pool *next; // of the same thread
  bool dense;
  struct list segments;
  size_t slices;         // in all of them
  struct segment *spare; // the one that is kept although it was left empty
  struct list room[2][LONGEST_PAGE_SLICES + 1];
};

struct run {
  struct segment *segment; // NULL if there is no room
  uintptr_t start;
  bool zeroed;
};

// Warm slices still hold memory.
struct run pool_take(struct segment_pool *pool, size_t slices, bool prefers_warm);
// Adds a new segment with room for `slices`. False when out of memory.
bool pool_grow(struct segment_pool *pool, size_t slices);
// Notes that slices of the segment have become free. It may be destroyed.
void pool_note_room(struct segment *segment);
void pool_release_spare(struct segment_pool *pool);

void pool_add(struct segment_pool *pool, struct segment *segment);
void pool_remove(struct segment *segment);
