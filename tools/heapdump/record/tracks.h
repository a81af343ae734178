// The programs that are being recorded, and when each is sampled.
#pragma once

#include "snapshot/recording/writer.h"
#include "snapshot/summary.h"

struct track {
  struct source source;
  uint64_t number; // in the recording; 0 until it has a moment there
  uint64_t began_ns, due_ns;
  bool is_copy; // made by fork, and most likely about to run another program
};

// Zeroed, but for `writer` and `every_ns`.
struct tracks {
  struct recording_writer writer;
  uint64_t every_ns; // 0 to space the samples by the age of each program
  ARRAY_OF(struct track) running;
  uint64_t programs, peak_bytes; // of all that have been recorded
  bool has_failed;               // something is missing, and a warning has said why

  uint64_t rest_until_ns;
  struct summary summary;
  struct snapshot excerpt;
};

// Takes over a live source.
void tracks_add(struct tracks *tracks, const struct source *source);
// Adds the process unless it has a track. False if it shows no region.
bool tracks_attach(struct tracks *tracks, uint32_t pid, struct message *failure);
// Records the last state of the programs that have ended.
void tracks_collect_ended(struct tracks *tracks);
// Takes one sample, if any is due, and returns when the next will be.
uint64_t tracks_sample(struct tracks *tracks);
// Records every program as it is now, in full.
void tracks_sample_all(struct tracks *tracks);
// Warns, the first time.
void tracks_complain(struct tracks *tracks, const struct message *failure);
void tracks_release(struct tracks *tracks);
