// The calls whose last parameter means something else for each request.
#pragma once

#include "override/checked/table/parameter.h"

// What `parameter` comes to in this call. Any other kind of parameter is returned as it is.
struct parameter parameter_resolved(const struct call *call, struct parameter parameter);
