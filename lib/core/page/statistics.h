// The heap's totals, added up from the region as the tools do. They are only ever reported.
#pragma once

#include "base/compiler.h"

struct statistics {
  size_t live_blocks;
  size_t live_bytes; // as requested
  size_t huge_blocks, huge_bytes;
  size_t peak_live_bytes;
  size_t allocations;
  size_t reserved_bytes, active_bytes, dirty_bytes, purged_bytes;
  size_t metadata_bytes;
  size_t quarantined_bytes;
  size_t errors;
};

// Its time grows with the number of pages. It also brings the peak up to date.
struct statistics statistics_sample(void);
// Samples if the heap has grown by a few percent since the last time, counting a block that is
// about to be live.
void statistics_watch_peak(size_t coming_bytes);
// In a forked child: fills the new region with the segments, pages and totals.
void statistics_republish(void);
