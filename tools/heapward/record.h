// --record: hands the run over to `heapdump record`.
#pragma once

#include "heapward/flags.h"

// Returns only if that fails, with the exit status.
int record_run(const struct command_line *line);
