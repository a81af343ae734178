// The part of starting up that has to wait until libc and the dynamic loader can be called.
#include "api/exit.h"
#include "api/fork.h"
#include "api/signals.h"
#include "api/start.h"
#include "base/libc.h"
#include "base/private_pool.h"

#include <errno.h>

__attribute__((constructor)) static void finish_starting(void) {
  // With the system calls that this takes, before main can install a filter.
  thread_ensure();
  int saved_errno = errno;
  size_t resumed = private_calls_begin();
  libc_resolve();
  fork_register_handlers();
  exit_register_handler();
  private_calls_end(resumed);
  trace_load_unwinder();
  if (SECURE) signals_install_handler();
  errno = saved_errno;
}
