// A recording as it is read. The file is untrusted.
#pragma once

#include "snapshot/recording/layout.h"
#include "snapshot/snapshot.h"

struct moment {
  uint64_t time_ns; // never less than the previous one's
  uint64_t live_bytes;
  const struct moment_header *stored;
  bool is_rebuilt; // the peak, which fell between samples; `stored` is the nearest
};

// It has at least one moment.
struct recorded_program {
  uint64_t number;
  ARRAY_OF(struct moment) moments;
  size_t peak; // the index of the highest moment
};

struct replay {
  char *name;
  ARRAY_OF(uint64_t) words;                   // the file
  ARRAY_OF(struct recorded_program) programs; // by number; at least one
  uint32_t dropped_programs;
  bool is_damaged; // a part could not be read

  // What was loaded last.
  const struct recorded_program *program;
  size_t moment;
};

// NULL on failure. It looks at no snapshot yet.
struct replay *replay_read(FILE *file, const char *name, struct message *failure);
void replay_close(struct replay *replay);
// On failure the snapshot is as it was.
bool replay_load(const struct replay *replay, const struct recorded_program *program, size_t moment,
                 struct snapshot *snapshot, struct message *failure);

// The one with the highest peak.
const struct recorded_program *main_program(const struct replay *replay);
// NULL if there is none of that number.
const struct recorded_program *find_program(const struct replay *replay, uint64_t number);
// The last moment up to that time, or else the first.
size_t moment_at(const struct recorded_program *program, uint64_t time_ns);

static inline size_t last_moment(const struct recorded_program *program) {
  return program->moments.count - 1;
}

static inline uint64_t program_peak_bytes(const struct recorded_program *program) {
  return program->moments.items[program->peak].live_bytes;
}

// Those of its last moment. It lacks MOMENT_ENDED if the recording stopped first.
static inline uint32_t program_flags(const struct recorded_program *program) {
  return program->moments.items[last_moment(program)].stored->flags;
}
