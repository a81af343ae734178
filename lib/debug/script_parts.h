// The programs that a script or a build starts by the thousand, and that are seldom the ones being
// hunted. Guards would take longer than all their work.
#pragma once

#include <stdbool.h>

struct script_part {
  bool is_shell;     // or make
  bool is_utility;   // such as sed
  bool is_installed; // the system's own copy, with nobody's library in it
};

struct script_part script_part_of_program(void);
