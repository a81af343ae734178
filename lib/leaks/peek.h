// Reads the program's memory whatever its protection, without a fault, and without bringing in
// pages that were never written. The other threads are stopped. heapward-inspector has these
// functions too, for the memory of a core or another process.
#pragma once

#include "base/os/proc.h"

// Opens two descriptors. Where the kernel refuses, as it does after a change of user, all that is
// readable gets read, and nothing else.
void peek_begin(void);
void peek_end(void);

// Passes on the parts of the range that the program may have written, or copies of them that are
// aligned alike. `scan` may not call these again.
void peek_private(struct range range, range_visitor *scan);
void peek_shared(struct range range, range_visitor *scan);

// As proc_visit_mappings does, with details.
bool peek_visit_mappings(mapping_visitor *visit, void *context);

// By its entry in /proc/PID/pagemap. A guard marker passes for a swapped page on older kernels.
static inline bool page_is_written(uint64_t entry, bool is_shared) {
  enum { GUARD = 58, OF_FILE = 61, SWAPPED = 62, PRESENT = 63 };
  if (entry >> SWAPPED & 1) return !(entry >> GUARD & 1);
  return entry >> PRESENT && (is_shared || !(entry >> OF_FILE & 1));
}
