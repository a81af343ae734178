#include "report/outcome.h"

#include "base/options.h"
#include "base/os/os.h"
#include "base/os/signals.h"

#include <sys/prctl.h>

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
  if (options.on_error == ON_ERROR_EXIT) os_exit(options.exitcode);
  if (options.on_error == ON_ERROR_PAUSE) wait_for_debugger();
  signals_abort();
}
