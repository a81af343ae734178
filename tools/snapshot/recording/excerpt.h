// Snapshots that are made of parts of others.
#pragma once

#include "snapshot/summary.h"

// The same snapshot with only its leading sites, and sums of the rest. Returns whether there is
// such a rest.
bool make_excerpt(struct snapshot *excerpt, const struct snapshot *whole,
                  const struct summary *summary);

// The heap at its peak: the sites of `last`, which remember it, and all else of `nearest`.
void rebuild_peak(struct snapshot *peak, const struct snapshot *nearest,
                  const struct snapshot *last);
