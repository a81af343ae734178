// A recording as it is written. The file only grows at its end or is replaced by a rename, so it
// can be read whenever the writer is killed.
#pragma once

#include "snapshot/recording/thinning.h"
#include "snapshot/snapshot.h"

struct recording_writer {
  const char *name; // for messages
  char *path;       // with links followed
  char *temporary;  // the file's name until it has a moment; then NULL
  int file;
  uint64_t size, max_size;
  uint32_t dropped_programs;
  ARRAY_OF(struct stored_moment) moments;
};

// What is at `path` stays until there is a moment to replace it with.
bool writer_open(struct recording_writer *writer, const char *path, uint64_t max_size,
                 struct message *failure);
// `facts` is as for pack_moment. On failure the file keeps what it had, and may be added to.
bool writer_add(struct recording_writer *writer, const struct moment_header *facts,
                const struct snapshot *snapshot, struct message *failure);
void writer_close(struct recording_writer *writer);
