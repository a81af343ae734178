#include "report/outcome.h"

#include "base/options.h"
#include "base/os.h"
#include "report/turn.h"

#include <sys/prctl.h>
#include <sys/syscall.h>

enum { KILLED_BY_SIGNAL = 128 };

static _Noreturn void leave(uint32_t status) {
  for (;;) OS_CALL(SYS_exit_group, status);
}

void outcome_abort(void) {
  signal_restore_default(SIGABRT);
  signals_mask(SIG_SETMASK, ~SIGNAL_BIT(SIGABRT));
  OS_CALL(SYS_tgkill, os_process_id(), os_thread_id(), SIGABRT);
  // The first process of a container cannot be ended by its own signal.
  leave(KILLED_BY_SIGNAL + SIGABRT);
}

static _Noreturn void wait_for_debugger(void) {
  // Yama lets only ancestors attach, unless the process says otherwise.
  OS_CALL(SYS_prctl, PR_SET_PTRACER, PR_SET_PTRACER_ANY);
  signal_restore_default(SIGINT);
  signal_restore_default(SIGTERM);
  signals_mask(SIG_SETMASK, ~(ENDING_SIGNALS | FAULT_SIGNALS | SIGNAL_BIT(SIGTSTP)));
  warn("paused in thread %u; end it with Ctrl-C or kill, or attach with: gdb -p %u", os_thread_id(),
       os_process_id());
  for (;;) OS_CALL(SYS_ppoll, 0, 0, 0, 0);
}

void outcome_stop(void) {
  if (options.on_error == ON_ERROR_EXIT) leave(options.exitcode);
  if (options.on_error == ON_ERROR_PAUSE) wait_for_debugger();
  outcome_abort();
}
