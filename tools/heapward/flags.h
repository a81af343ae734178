// The command line. Each option of the library is a flag.
#pragma once

#include "base/options.h"

// For a hunt that somebody is waiting for.
#define AMPLE_GUARDS "guard_extra=100000"

struct command_line {
  char *settings;                // for HEAPWARD_OPTIONS: the inherited ones, then the flags
  const struct options *options; // what those come to
  bool thorough, gdb, force, quiet, verbose;
  const char *record; // the file, or NULL
  char **command;     // never empty
};

// Exits after --help and --version, and with a message if a flag is wrong.
struct command_line flags_parse(char **arguments, const char *inherited_settings);

// Appends NAME=VALUE, in quotes if need be. Exits if the library would not take it.
void settings_add(char **settings, const char *name, const char *value);
