// What the command line asks for, and the two ways to run.
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum view { VIEW_CLASSES, VIEW_THREADS, VIEW_MAP, VIEW_SITES, VIEW_ERRORS, VIEW_PICKER, VIEWS };

struct settings {
  const char *operand; // NULL for the list of processes
  uint64_t delay_ns;
  uint64_t count; // of samples; 0 for no end
  enum view view;
  bool view_is_chosen;
};

struct watch;

// `watch` is open if there is an operand. Each exits with a message on failure.
void run_batch(const struct settings *settings, struct watch *watch);
void run_screen(const struct settings *settings, struct watch *watch);
