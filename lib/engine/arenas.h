// The arenas that the program reserves or provides. Each lasts for ever, and is known by a number
// that starts at 1.
#pragma once

#include "core/memory/arena.h"

enum { MOST_ARENAS = 1024 };

enum arena_pages {
  USUAL_PAGES,
  HUGE_PAGES_IF_ANY, // from the kernel's pool, or else transparent ones
  GIGABYTE_PAGES,
};

struct arena_order {
  size_t size;
  enum arena_pages pages;
  bool exclusive;
};

// Each returns the number, or -errno.
int arenas_reserve(struct arena_order order);
// With `open`, it first makes the memory readable and writable.
int arenas_provide(struct arena_offer offer, bool open);

// NULL if there is none.
struct arena *arena_by_number(int number);
