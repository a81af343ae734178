#include "base/os/signals.h"

#include "base/os/os.h"

enum { KILLED_BY_SIGNAL = 128 };

uint64_t signals_mask(int how, uint64_t set) {
  uint64_t former = 0;
  OS_CALL(SYS_rt_sigprocmask, how, &set, &former, sizeof set);
  return former;
}

long signal_set_action(int number, const struct kernel_action *action,
                       struct kernel_action *former) {
  return OS_CALL(SYS_rt_sigaction, number, action, former, sizeof action->mask);
}

void signal_restore_default(int number) {
  signal_set_action(number, &(struct kernel_action){0}, NULL);
}

void signals_abort(void) {
  signal_restore_default(SIGABRT);
  signals_mask(SIG_SETMASK, ~SIGNAL_BIT(SIGABRT));
  OS_CALL(SYS_tgkill, os_process_id(), os_thread_id(), SIGABRT);
  // The first process of a container cannot be ended by its own signal.
  os_exit(KILLED_BY_SIGNAL + SIGABRT);
}
