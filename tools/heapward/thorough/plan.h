// Which run comes next, and with which settings.
#pragma once

#include "heapward/flags.h"
#include "heapward/thorough/findings.h"
#include "heapward/thorough/run.h"

enum { MOST_RUNS = 4 };

enum method {
  METHOD_BELOW,     // guards before blocks
  METHOD_EXACT,     // guards after blocks, which are misaligned so that they have no padding
  METHOD_WATCH,     // guards after aligned blocks, and the padding of the suspects' is watched
  METHOD_WATCH_ALL, // the same, and that of others too
};

struct run {
  enum method method;
  size_t pursued; // sites
  struct reach reach;
  struct outcome outcome;
};

struct hunt {
  const struct command_line *line;
  struct run runs[MOST_RUNS];
  unsigned run_count;
  findings findings;
};

// Fills in runs[run_count] and returns its settings, for the caller to free; NULL if the hunt is
// over.
char *plan_next_run(struct hunt *hunt, const char *log_path);
// Once the records of the latest run have been read.
void plan_weigh_run(struct hunt *hunt);
// Whether it ended otherwise than the first, or went through much less of the program.
bool run_strayed(const struct hunt *hunt, const struct run *run);
