// The part of starting up that has to wait until libc and the dynamic loader can be called.
#include "base/libc.h"
#include "engine/exit.h"
#include "engine/fatal_signals.h"
#include "engine/faults.h"
#include "engine/start.h"
#include "override/process/fork.h"

#include <errno.h>

__attribute__((constructor)) static void finish_starting(void) {
  // With the system calls that this takes, before main can install a filter.
  thread_ensure();
  int saved_errno = errno;
  uint32_t outer = context_enter(IN_PRIVATE_CALL);
  libc_resolve();
  fork_register_handlers();
  exit_register_handler();
  context_leave(outer);

  if (SECURE) faults_install_handler();
  fatal_signals_install();
  errno = saved_errno;
}
