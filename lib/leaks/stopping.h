// What the two ways of stopping threads have in common.
#pragma once

#include "leaks/world.h"

// Among the kernel's flags for a task.
enum { TASK_IO_WORKER = 0x10, TASK_FORKED = 0x40 };

struct stopping {
  struct world *world;
  void (*work)(const struct world *world);
  uint32_t process_id;
  uint32_t caller; // 0 if it is in another process
  long task_directory;
};

struct stop_method {
  // Asks a thread to stop. False if that is refused.
  bool (*ask)(const struct stopping *stopping, struct stopped_thread *thread);
  // Whether it has stopped. If so, its record is now complete.
  bool (*has_stopped)(const struct stopping *stopping, struct stopped_thread *thread);
};

bool process_is_forked(const struct stopping *stopping);

// Before each attempt: forgets the threads of the one before. False when out of memory.
bool stopping_begin(struct world *world);

// Stops every thread, those that start meanwhile included. On failure too, some may be held.
bool stop_all(const struct stopping *stopping, const struct stop_method *method);
// Reads /proc/PID/task/TID/NAME, as os_read_file does.
size_t read_thread_file(const struct stopping *stopping, uint32_t tid, const char *name,
                        char *buffer, size_t capacity);

// Each returns whether the work was done.
bool stop_by_tracer(struct stopping *stopping);
bool stop_by_signal(struct stopping *stopping);
