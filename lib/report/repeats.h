// Decides which errors are one bug, and counts those that a program outlives, for the summary at
// exit. Called under the report lock.
#pragma once

#include "report/description.h"

// A bad access that is let go on leaves a trail: damage, and faults on further guards. This notes
// the trail of an error, or says that the error is part of one.
bool repeats_is_aftermath(const struct error *error, struct stack here);

// Returns whether this is news: the first of its bug, or the first to show the instruction.
bool repeats_count(const struct error *error, struct stack here);
void repeats_count_suppressed(void);
// NULL if no error has been counted.
struct description *repeats_describe(void);
void repeats_reset(void);
