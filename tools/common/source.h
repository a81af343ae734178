// Where snapshots come from: a process, which can be sampled again and again, or a file.
#pragma once

#include "common/attachment.h"
#include "common/snapshot.h"

enum source_state {
  SOURCE_FILE,
  SOURCE_RUNNING,
  SOURCE_STOPPED,
  SOURCE_OUT_OF_SIGHT, // it runs another program, which shows no region; that may yet change
  SOURCE_EXITED,
};

struct source {
  struct snapshot snapshot; // the latest, which outlives the process
  enum source_state state;
  uint32_t pid;      // as we see it; 0 for a file
  uint32_t programs; // counts the programs that it has run while we watched

  uint64_t start_time;
  struct attachment attachment;
};

// An operand of digits alone is a process id, and "-" is standard input. Each takes the first
// snapshot, and leaves nothing to close on failure.
bool source_open(struct source *source, const char *operand, struct failure *failure);
enum attach_result source_open_process(struct source *source, uint32_t pid,
                                       struct failure *failure);
// Takes a new snapshot, following the process through exec. On failure the old one stays.
bool source_sample(struct source *source, struct failure *failure);
// Whether the process is gone by now, without taking a sample.
bool source_has_ended(const struct source *source);
void source_close(struct source *source);

static inline bool source_is_live(const struct source *source) {
  return source->state == SOURCE_RUNNING || source->state == SOURCE_STOPPED;
}

// "running", "exited" and so on.
const char *source_state_name(enum source_state state);
