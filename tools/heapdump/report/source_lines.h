// The source code around a call.
#pragma once

#include "render/json.h"

// The member "source", for the stack's first call outside the system's libraries. It is left out
// if the file cannot be read.
void json_source_lines(struct json *json, const struct stack *stack);
