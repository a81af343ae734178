// Counts the errors that a program outlives, for the summary at exit. Called under the report lock.
#pragma once

#include "report/description.h"

// Returns whether this is the first of its kind from this place.
bool repeats_count(const struct error *error, struct stack here);
void repeats_count_suppressed(void);
// NULL if no error has been counted.
struct description *repeats_describe(void);
void repeats_reset(void);

// A bad libc call that is let go on does its damage, which must not count as a second error. This
// notes an error of a call, or says whether another is what such a call did.
bool is_damage_of_reported_call(const struct error *error);
