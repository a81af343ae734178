#include "leaks/world.h"

#include "base/os/os.h"
#include "leaks/stopping.h"

#include <dirent.h>
#include <errno.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

static struct world world;

// A process with one thread needs neither way, and so works under any policy.
static bool is_alone(const struct stopping *stopping) {
  enum { LINKS_WITH_ONE_THREAD = 3 };
  struct stat status;
  return OS_CALL(SYS_fstat, stopping->task_directory, &status) == 0 &&
         status.st_nlink == LINKS_WITH_ONE_THREAD;
}

static const char *stop_somehow(struct stopping *stopping) {
  if (is_alone(stopping)) {
    stopping->work(&world);
    return NULL;
  }
  if (!stopping_begin(&world)) return "out of memory";
  if (stop_by_tracer(stopping)) return NULL;
  stopping_begin(&world);
  return stop_by_signal(stopping) ? NULL
                                  : "a thread can be stopped neither by ptrace nor by signal";
}

const char *world_stop_for(void (*work)(const struct world *world)) {
  struct stopping stopping = {&world, work, os_process_id(), os_thread_id(),
                              os_open("/proc/self/task")};
  if (os_failed(stopping.task_directory))
    return stopping.task_directory == -EMFILE ? "no file descriptor is free"
                                              : "/proc/self/task cannot be read";
  world.forked = process_is_forked(&stopping);
  const char *failure = stop_somehow(&stopping);
  OS_CALL(SYS_close, stopping.task_directory);
  return failure;
}
