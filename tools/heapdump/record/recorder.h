// Keeps the tracks in step with a family of processes.
#pragma once

#include "heapdump/record/tracks.h"

// Takes over a live source, and returns once it and its descendants have ended, or on a signal.
void record_process(struct tracks *tracks, const struct source *source);

// Starts heapward with these arguments, passes signals on to the program, and returns its status
// as waitpid gives it. If descendants outlive it, a process in the background goes on recording.
int record_program(struct tracks *tracks, char *const *command);
