// The bytes that the calling thread has allocated and freed, other than by the fast paths.
#pragma once

#include "base/compiler.h"

struct traffic {
  uint64_t allocated, freed;
};

extern HIDDEN THREAD_LOCAL struct traffic thread_traffic;

// Takes the thread off the fast paths for good, so that from now on the counts miss nothing.
// NULL when out of memory.
struct traffic *traffic_watch(void);
