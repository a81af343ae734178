// heapward --gdb: becomes the debugger, which starts the program through this launcher.
#pragma once

#include "heapward/flags.h"

// Returns only if that fails, with the status to exit with.
int gdb_run(const struct command_line *line, const char *path);
