// Address space, reserved as the heap grows and shared by all threads.
#pragma once

#include "base/list.h"
#include "base/lock.h"
#include "base/range.h"
#include "core/memory/slices.h"

#define LARGEST_ARENA (16384 * GiB)

struct arena {
  struct list_node node;
  struct slices slices;
  bool huge_pages;
  bool provided;  // by the program: serves first, and is never unmapped
  bool exclusive; // serves only those who name it
  uint64_t words[];
};

struct span_wish {
  size_t slices;
  bool huge_pages;
  struct arena *only; // or NULL for any
};

struct span {
  struct arena *arena; // NULL if it is a mapping of its own
  uintptr_t start;     // 0 when out of memory
  size_t size;
  bool zeroed;
  bool warm; // all of it has been used, and not purged since
};

// With a `receiver`, which is given its start here, the slices become its free ones.
struct span arena_take(struct span_wish wish, struct slices *receiver);
void arena_give(struct span span, bool dirty);
void arena_take_back(struct arena *arena, struct slices *receiver);

struct arena_offer {
  uintptr_t start; // trimmed to whole slices, and to LARGEST_ARENA
  size_t size;
  bool zeroed;
  bool pinned; // anything but private anonymous memory in pages of the usual size
  bool exclusive;
};

// Makes an arena of readable and writable memory. NULL if it is too small, or on failure.
struct arena *arena_adopt(struct arena_offer offer);

bool arenas_hold(uintptr_t address);
void arenas_lock(void);
void arenas_unlock(void);
void arenas_visit_locked(range_visitor *visit);
void arenas_purge(const struct purge_order *order);
// Returns the address space of arenas that hold nothing.
void arenas_unmap_empty(void);
void arenas_across_fork(enum fork_stage stage);
