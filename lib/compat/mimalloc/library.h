// The libmimalloc that the program was linked with. Its version decides what some functions mean.
#pragma once

#include "base/compiler.h"

enum mi_generation {
  MI_2_0 = 1, // and 1.7; also what a program gets that has no libmimalloc
  MI_2_1,     // and 1.8, and their successors: other options
  MI_3_0,     // an arena's id is a pointer
  MI_3_2,     // any thread may allocate from a heap
};

struct mi_library {
  enum mi_generation generation;
  int version;          // as mi_version gives it
  bool replaces_malloc; // and so malloc follows the default heap
};

// The first call also takes over the library's other functions, and warns of those that it cannot.
const struct mi_library *mi_library(void);

// Whether that has found one.
extern HIDDEN bool mi_real_is_loaded;

static inline bool mi_is_at_least(enum mi_generation generation) {
  return mi_library()->generation >= generation;
}
