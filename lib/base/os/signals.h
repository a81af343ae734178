// Signal masks and actions as the kernel has them, past the host's and our own overrides.
#pragma once

#include "base/compiler.h"

#include <signal.h>

// The kernel's form of a signal set.
#define SIGNAL_BIT(number) (UINT64_C(1) << ((number)-1))
#define ENDING_SIGNALS                                                                             \
  (SIGNAL_BIT(SIGHUP) | SIGNAL_BIT(SIGINT) | SIGNAL_BIT(SIGQUIT) | SIGNAL_BIT(SIGTERM))
#define FAULT_SIGNALS                                                                              \
  (SIGNAL_BIT(SIGSEGV) | SIGNAL_BIT(SIGBUS) | SIGNAL_BIT(SIGILL) | SIGNAL_BIT(SIGFPE) |            \
   SIGNAL_BIT(SIGTRAP) | SIGNAL_BIT(SIGSYS))

// Like sigprocmask, and returns the former mask.
uint64_t signals_mask(int how, uint64_t set);
void signal_restore_default(int number);

struct kernel_action {
  void (*handler)(int number, siginfo_t *signal, void *context); // NULL is SIG_DFL
  uint64_t flags;
  uintptr_t restorer;
  uint64_t mask;
};

// Like sigaction. Returns 0 or -errno.
long signal_set_action(int number, const struct kernel_action *action,
                       struct kernel_action *former);

// Ends the process by SIGABRT, whatever the host has done about that signal.
_Noreturn void signals_abort(void);
