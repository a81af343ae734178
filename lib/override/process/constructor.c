// The part of starting up that has to wait until libc and the dynamic loader can be called.
#include "base/libc.h"
#include "base/options.h"
#include "engine/exit.h"
#include "engine/fatal_signals.h"
#include "engine/faults.h"
#include "engine/start.h"
#include "leaks/thread_stacks.h"
#include "override/process/fork.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

// In place, since the environment cannot grow without allocating.
static void leave_preload_list(void) {
  for (char **entry = environ; entry && *entry; entry++) {
    char *list = (char *)name_after(*entry, "LD_PRELOAD=");
    char *name = list ? strstr(list, "libheapward.so") : NULL;
    if (!name) continue;
    char *end = name + strcspn(name, ": ");
    end += strspn(end, ": ");
    while (name > list && !strchr(": ", name[-1])) name--;
    memmove(name, end, strlen(end) + 1);
  }
}

__attribute__((constructor)) static void finish_starting(void) {
  // With the system calls that this takes, before main can install a filter.
  thread_ensure();
  int saved_errno = errno;
  uint32_t outer = context_enter(IN_PRIVATE_CALL);
  libc_resolve();
  thread_stacks_prepare();
  fork_register_handlers();
  exit_register_handler();
  if (!options.trace_children) leave_preload_list();
  context_leave(outer);

  if (SECURE) faults_install_handler();
  fatal_signals_install();
  errno = saved_errno;
}
