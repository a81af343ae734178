// A process or file that has been read and added up.
#pragma once

#include "common/summary.h"

// It must stay at one address while it is open.
struct target {
  struct source source;
  struct summary summary;
};

// Exits with a message if the operand cannot be read.
void target_open(struct target *target, const char *operand);
// For a target whose source has just been opened.
void target_summarise(struct target *target);
void target_close(struct target *target);
