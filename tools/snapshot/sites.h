// The sites of a snapshot, each with its deltas.
#pragma once

#include "snapshot/summary.h"

// Fills in the summary's sites and what the totals say of them. Its live bytes must be set.
void read_sites(struct summary *summary, const struct snapshot *snapshot);

// A sum with an UNKNOWN part is UNKNOWN.
void add_usage(struct usage *sum, const struct usage *part);
void add_profile(struct profile *sum, const struct profile *part);
// Zero in every figure that `model` knows.
struct profile profile_of_nothing(const struct profile *model);
