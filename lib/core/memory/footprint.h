// How much memory the heap holds. Each figure is mirrored in the region.
#pragma once

#include "stats/region.h"

#define FOOTPRINT_LIST(FIGURE)                                                                     \
  FIGURE(reserved_bytes) FIGURE(active_bytes) FIGURE(dirty_bytes) FIGURE(purged_bytes)

struct CACHE_ALIGNED footprint {
#define DECLARE_FIGURE(name) size_t name;
  FOOTPRINT_LIST(DECLARE_FIGURE)
#undef DECLARE_FIGURE
};

extern HIDDEN struct footprint footprint;

#define FOOTPRINT_ADD(figure, bytes)                                                               \
  (add_relaxed(&footprint.figure, bytes), add_relaxed(&region_process->figure, bytes))
#define FOOTPRINT_SUBTRACT(figure, bytes) FOOTPRINT_ADD(figure, -(size_t)(bytes))
