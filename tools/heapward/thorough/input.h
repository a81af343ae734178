// Gives every run the same standard input.
#pragma once

#include <poll.h>
#include <stdbool.h>
#include <sys/types.h>

struct input {
  enum { INPUT_INHERITED, INPUT_TERMINAL, INPUT_FILE, INPUT_STREAM } kind;
  off_t start; // of a file
  // A stream is read only as fast as a run takes it, and is kept for the later ones.
  int copy, feed; // `feed` is the pipe to the present run, or -1
  off_t copied, fed;
  bool has_ended;
};

// `spare_file` is for a stream's copy.
struct input input_open(int spare_file);
// The descriptor for a new run, which the caller closes; -1 if it is to have ours as it is.
int input_begin_run(struct input *input, bool is_first);
// What to wait for before input_pump; its descriptor is -1 if there is nothing.
struct pollfd input_wait(const struct input *input);
void input_pump(struct input *input);
void input_end_run(struct input *input);
