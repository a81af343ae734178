// How heapward-inspector finds the allocator's state in a core or another process. It is linked
// from these same sources, maps that memory where it was, copies the variables that are marked
// INSPECTED over its own, and then runs our code. The region's header has the anchor's address.
#pragma once

#include "base/range.h"

struct inspected_variable {
  char name[48];
  void *address;
  size_t size;
};

// `variable` may hold no pointer to code, nor to another of our variables that code will follow.
#define INSPECTED(owner, variable)                                                                 \
  static struct inspected_variable inspected_##variable __attribute__((                            \
      used, aligned(sizeof(struct inspected_variable)), section("heapward_inspected"))) = {        \
      #owner "." #variable, &(variable), sizeof(__typeof__(variable))}

#define ANCHOR_MAGIC "HWANCHOR"

struct anchor {
  // These two stay where they are in every release.
  char magic[8];
  char build[56]; // the version, and a checksum of the sources and the configuration

  struct range image;     // our code and data
  struct range roots;     // the variables marked LEAK_ROOT
  struct range variables; // struct inspected_variable
};

extern HIDDEN struct anchor anchor;
