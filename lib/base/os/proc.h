// Reads /proc without allocating.
#pragma once

#include "base/range.h"

// Skips spaces, reads a number with or without 0x, and moves `*text` past it.
uint64_t proc_number(const char **text, unsigned base);
// The start of the field that is `count` fields further on.
const char *proc_skip_fields(const char *text, unsigned count);

struct mapping {
  struct range range;
  bool readable, writable, executable, shared;
  bool is_device;     // with details only
  bool has_own_pages; // the same: in memory or in swap, as opposed to those of a file
  const char *name;   // lasts until the visitor returns
};

// Returns false to stop.
typedef bool mapping_visitor(const struct mapping *mapping, void *context);

// In rising order. False if the list could not be read as far as the visitor wanted.
bool proc_visit_mappings(bool with_details, mapping_visitor *visit, void *context);
// The same for any process's maps or smaps.
bool proc_visit_mappings_in(const char *path, mapping_visitor *visit, void *context);

// Both are 0 without /proc.
struct resident {
  size_t bytes, file_bytes;
};

struct resident proc_resident(void);

enum { THREAD_NAME_BYTES = 16 };

// Of a thread of this process. Leaves `name` as it is if there is none.
void proc_thread_name(uint32_t tid, char name[THREAD_NAME_BYTES]);
