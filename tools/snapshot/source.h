// Where snapshots come from: a process, which can be sampled again and again, or a file, which
// holds one, is a recording of many, or is a core.
#pragma once

#include "snapshot/attachment.h"
#include "snapshot/recording/replay.h"

enum source_state {
  SOURCE_FILE,
  SOURCE_RECORDING,
  SOURCE_CORE,
  SOURCE_RUNNING,
  SOURCE_STOPPED,
  SOURCE_REPLACED, // it runs another program, which shows no region; that may yet change
  SOURCE_EXITED,
};

struct source {
  struct snapshot snapshot; // the latest, which outlives the process
  enum source_state state;
  const char *name; // of a file; borrowed
  // Takes a new snapshot; on failure the old one stays. NULL if there is only ever one.
  bool (*sample)(struct source *source, struct message *failure);

  uint32_t programs;     // rises whenever the snapshot is of another program than the last
  struct replay *replay; // for a recording; else NULL

  // For a core; else 0.
  struct core *core;
  uint64_t anchor;

  // For a process; else 0.
  uint32_t pid; // as we see it
  uint64_t start_time;
  struct attachment attachment;
};

// An operand of digits alone is a process id, and "-" is standard input. It takes the first
// snapshot, and leaves nothing to close on failure. A recording opens at the end of its main
// program.
bool source_open(struct source *source, const char *operand, struct message *failure);
// The same for a file that is open, which it leaves so.
bool source_read(struct source *source, FILE *file, const char *name, struct message *failure);
// Loads another moment of a recording. On failure the old one stays.
bool source_seek(struct source *source, const struct recorded_program *program, size_t moment,
                 struct message *failure);
void source_close(struct source *source);

static inline bool source_is_live(const struct source *source) {
  return source->state == SOURCE_RUNNING || source->state == SOURCE_STOPPED;
}

static inline bool source_can_change(const struct source *source) {
  return source->sample && source->state != SOURCE_EXITED;
}
