// The two ways to fill the image. Each ends the process on failure.
#pragma once

#include "inspect/protocol.h"

#include <stdbool.h>

void load_core(void);
// Stops the process for as long as it takes to copy the allocator's tables or, `with_contents`, all
// that the program has written.
void load_process(const struct question *question, bool with_contents);
