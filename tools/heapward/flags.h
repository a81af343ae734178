// The command line. Each option of the library is a flag.
#pragma once

#include "base/options.h"

struct command_line {
  char *settings;                // for HEAPWARD_OPTIONS: the inherited ones, then the flags
  const struct options *options; // what those come to
  bool gdb, force, quiet, verbose;
  char **command; // never empty
};

// Exits after --help and --version, and with a message if a flag is wrong.
struct command_line flags_parse(char **arguments, const char *inherited_settings);
