// Counts the errors that a program outlives, for the summary at exit. Called in a turn.
#pragma once

#include "report/description.h"

// Returns whether this is the first of its kind from this place.
bool tally_error(const struct error *error, struct stack here);
void tally_suppressed_error(void);
// NULL if no error has been counted.
struct description *tally_describe(void);
void tally_reset(void);
