// heapward --thorough: runs the program until it has seen both ends of its blocks and the
// instruction of each bug, and then lists the bugs.
#pragma once

#include "heapward/flags.h"

// Returns the status to exit with, or -errno if the program cannot be started.
int thorough_run(const struct command_line *line, const char *path);
