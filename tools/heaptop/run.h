// What the command line asks for, and the two ways to run.
#pragma once

#include "heaptop/watch.h"

struct settings {
  uint64_t delay_ns;
  uint64_t count;   // of samples; 0 for no end
  bool starts_fast; // the delay grows with the age of the program
  int tab;
  bool tab_is_chosen;
};

// With a closed `watch`, they list the processes. Each exits with a message on failure.
void run_batch(const struct settings *settings, struct watch *watch);
void run_interactive(const struct settings *settings, struct watch *watch);
