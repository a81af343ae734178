// The sites of a snapshot, each with its deltas.
#pragma once

#include "snapshot/summary.h"

// Fills in the summary's sites and what the totals say of them. Its live bytes must be set.
void read_sites(struct summary *summary, const struct snapshot *snapshot);

// For each site, whether it is among the first `by_live` by live bytes, or the first `by_others` by
// another figure. Allocated with malloc.
bool *find_leading_sites(const struct summary *summary, size_t by_live, size_t by_others);

// A sum with an UNKNOWN part is UNKNOWN.
void add_usage(struct usage *sum, const struct usage *part);
void add_profile(struct profile *sum, const struct profile *part);
// Zero in every figure that `model` knows.
struct profile profile_of_nothing(const struct profile *model);
