// One run of the program, from its start until it and its children have ended.
#pragma once

#include "heapward/thorough/input.h"

#include <stdint.h>

struct launch {
  const char *path;
  char **command;
  const char *settings;
  bool is_first;         // it has our output and our terminal; the others have neither
  uint64_t milliseconds; // the time limit; 0 for none
};

struct outcome {
  int error;        // of starting the program, or 0
  int status;       // as from wait
  int interruption; // the signal that we were sent, or 0
  uint64_t milliseconds;
  bool timed_out, left_children;
};

// From here on, the signals that ask us to end wait for run_program. Returns false if it
// complained.
bool runs_prepare(void);
struct outcome run_program(const struct launch *launch, struct input *input);
// Ends this process by that signal.
void runs_die_of(int number);
