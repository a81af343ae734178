// Rates and growth, from two summaries of the same run of a program.
#pragma once

#include "snapshot/summary.h"

// With no `then`, they are averages since the program started.
void measure_rates(struct summary *now, const struct summary *then, uint64_t elapsed_ns);
void measure_growth(struct summary *now, const struct summary *then);
void measure_usage_growth(struct usage *now, const struct usage *then);
