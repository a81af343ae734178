// Fewer sites with the same sums, for a recording or a page.
#pragma once

#include "snapshot/summary.h"

// Empty when zeroed. The owner frees `rows.items`. The stacks are the summary's.
struct leaders {
  ARRAY_OF(struct site_row) rows;
};

// Keeps site 0, the first `by_live` sites by live bytes, and the first `by_others` by each other
// figure. The rest are summed up by their innermost frames, so that a function with a thousand
// callers keeps its bytes, and the smaller of those sums in one last row.
void find_leaders(struct leaders *leaders, const struct summary *summary, size_t by_live,
                  size_t by_others);
