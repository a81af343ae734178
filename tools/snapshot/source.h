// Where snapshots come from: a process, which can be sampled again and again, or a file.
#pragma once

#include "snapshot/attachment.h"
#include "snapshot/snapshot.h"

enum source_state {
  SOURCE_FILE,
  SOURCE_RUNNING,
  SOURCE_STOPPED,
  SOURCE_REPLACED, // it runs another program, which shows no region; that may yet change
  SOURCE_EXITED,
};

struct source {
  struct snapshot snapshot; // the latest, which outlives the process
  enum source_state state;
  // Takes a new snapshot; on failure the old one stays. NULL if there is only ever one.
  bool (*sample)(struct source *source, struct message *failure);

  // For a process; else 0.
  uint32_t pid;      // as we see it
  uint32_t programs; // counts the programs that it has run while we watched
  uint64_t start_time;
  struct attachment attachment;
};

// An operand of digits alone is a process id, and "-" is standard input. It takes the first
// snapshot, and leaves nothing to close on failure.
bool source_open(struct source *source, const char *operand, struct message *failure);
void source_close(struct source *source);

static inline bool source_is_live(const struct source *source) {
  return source->state == SOURCE_RUNNING || source->state == SOURCE_STOPPED;
}

static inline bool source_can_change(const struct source *source) {
  return source->sample && source->state != SOURCE_EXITED;
}
