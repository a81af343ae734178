// Reads /proc without allocating.
#pragma once

#include "base/range.h"

// A descriptor, or -errno.
long proc_open(const char *path);
// Skips spaces, reads a number with or without 0x, and moves `*text` past it.
uint64_t proc_number(const char **text, unsigned base);
// The start of the field that is `count` fields further on.
const char *proc_skip_fields(const char *text, unsigned count);

struct mapping {
  struct range range;
  bool writable, shared;
  bool is_device;
  bool is_first_stack;
  bool has_own_pages; // in memory or in swap, as opposed to those of a file
};

// In rising order. False if the list could not be read to its end.
bool proc_visit_mappings(void (*visit)(const struct mapping *mapping));
