// One target over time: its latest summary, with rates, growth and history.
#pragma once

#include "snapshot/summary.h"

enum { HISTORY_SAMPLES = 1024 };

struct history_point {
  uint64_t time_ns, live_bytes;
};

// Closed when zeroed. It must stay at one address while it is open.
struct watch {
  bool is_open;
  struct source source;
  struct summary now;
  unsigned features; // the WITH_ flags of its tables
  uint64_t marked_ns;
  uint64_t serial; // rises with each program or process that is watched

  uint32_t program;            // the one that all of this is about
  struct summary before, mark; // their stacks are stale
  struct history_point history[HISTORY_SAMPLES];
  size_t samples;
};

// Takes over an open source, and closes the one that it had.
void watch_open(struct watch *watch, const struct source *source);
void watch_close(struct watch *watch);
// In a recording, this goes to the next moment. On failure, all stays as it was.
bool watch_sample(struct watch *watch, struct message *failure);
bool watch_seek(struct watch *watch, const struct recorded_program *program, size_t moment,
                struct message *failure);
// Whether another sample may bring news.
bool watch_goes_on(const struct watch *watch);
// Growth is counted from the latest sample on.
void watch_mark(struct watch *watch);

// Age 0 is the latest. NULL if the history does not go back that far.
const struct history_point *watch_history(const struct watch *watch, size_t age);
// What has become of the process, if that needs saying; else NULL.
const char *watch_end_notice(const struct watch *watch);
