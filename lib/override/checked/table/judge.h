// Holds the arguments of a call against its row of the table.
#pragma once

#include "override/checked/table/parameter.h"

// Reports what is wrong already, and fills in `passed`.
void call_prepare(struct call *call);
// Reports what the result shows, moves the input from any landing to its block, and returns the
// result that the program is to see. It keeps errno.
long call_finish(struct call *call, long result);
