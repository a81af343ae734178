// Runs a program without the host noticing: no SIGCHLD, no child for wait() to find, no fork
// handler, and no descriptor in its table.
#pragma once

#include "base/text.h"

enum helper_result { HELPER_FINISHED, HELPER_NOT_STARTED, HELPER_TIMED_OUT };

struct helper_job {
  const char *const *arguments; // the first is the path
  const char *const *environment;
  const struct text *input;
  struct text *output; // added to, until it is full
  uint32_t milliseconds;
  enum helper_result result;
  int error; // with HELPER_NOT_STARTED
};

// Under the report lock.
void helper_run(struct helper_job *job);
