// The segments that one thread cuts its pages from, queued by their longest free run.
#pragma once

#include "core/segment.h"

struct heap;

struct stock {
  struct thread *thread;
  struct arena *only; // or NULL for any
  struct heap *heir;  // takes the pages of reclaimed segments; NULL for the thread's own heap
  struct stock *next; // of the same thread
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

// Prefers slices that still hold memory.
struct run stock_take(struct stock *stock, size_t slices);
// Adds a new segment with room for `slices`. False when out of memory.
bool stock_grow(struct stock *stock, size_t slices);
// Notes that slices of the segment have become free. It may be destroyed.
void stock_note_room(struct segment *segment);
void stock_release_spare(struct stock *stock);

void stock_add(struct stock *stock, struct segment *segment);
void stock_remove(struct segment *segment);
