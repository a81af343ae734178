// A run of addresses, from `start` up to but not including `end`.
#pragma once

#include "base/compiler.h"

struct range {
  uintptr_t start, end;
};

static inline struct range range_at(uintptr_t start, size_t size) {
  return (struct range){start, start + size};
}

static inline bool range_holds(struct range range, uintptr_t address) {
  return address >= range.start && address < range.end;
}

typedef void range_visitor(struct range range);
