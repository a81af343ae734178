// Starts a program through the launcher, and hears of each of its processes before that can end.
#pragma once

#include "snapshot/message.h"

#include <signal.h>
#include <stdint.h>

struct launch {
  // Set by the caller.
  char *const *command; // the arguments of heapward; they end with NULL
  sigset_t signals;     // to take from `signal_queue`; SIGCHLD is added
  // Runs in the child, before the exec. May be NULL.
  void (*prepare_child)(const void *context);
  const void *context;

  uint32_t pid;
  int listener;     // can be read while a process waits for us
  int signal_queue; // a signalfd
  bool has_ended;
  int status; // then as waitpid gives it
};

// A process that has a new region. It goes on once `connection` is closed.
struct arrival {
  uint32_t pid, uid;
  int connection;
};

// Leaves the signals blocked. The launcher says so itself if the program cannot be run.
bool launch_start(struct launch *launch, struct message *failure);
// False if no process waits. Any process of this machine can connect.
bool launch_next_arrival(struct launch *launch, struct arrival *arrival);
// Collects the children that have ended, and returns whether there are others.
bool launch_reap(struct launch *launch);
// "exited with status 3" or "was killed by signal 6 (Aborted)".
void launch_describe_end(const struct launch *launch, struct message *description);
