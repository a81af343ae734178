#include "engine/fatal_signals.h"

#include "base/options.h"
#include "base/os/os.h"
#include "base/os/signals.h"
#include "debug/check.h"
#include "elf/next.h"
#include "engine/faults.h"
#include "report/exclusive.h"
#include "report/report.h"

#include <errno.h>

enum { NAPS_FOR_DELIVERY = 200 };

static const char *const moments[] = {
    [SIGHUP] = "the check at SIGHUP",   [SIGINT] = "the check at SIGINT",
    [SIGQUIT] = "the check at SIGQUIT", [SIGILL] = "the check at SIGILL",
    [SIGTRAP] = "the check at SIGTRAP", [SIGABRT] = "the check at abort",
    [SIGBUS] = "the check at SIGBUS",   [SIGFPE] = "the check at SIGFPE",
    [SIGPIPE] = "the check at SIGPIPE", [SIGALRM] = "the check at SIGALRM",
    [SIGTERM] = "the check at SIGTERM"};

static int programs_flags[COUNT_OF(moments)];
static void (*programs_abort_handler)(int number, siginfo_t *signal, void *context);
static struct {
  uint32_t process, thread;
  bool checking;
} dying;

static void check(int number, const void *context) {
  if (process_owns_heap() && !this_thread.locks_held && !is_inside(IN_REPORT)) {
    check_heap_abruptly(moments[number], context);
    if (number == SIGABRT || SIGNAL_BIT(number) & FAULT_SIGNALS) report_crash();
  }
}

static void on_fatal_signal(int number, siginfo_t *signal, void *context) {
  struct kernel_action now = {0};
  signal_set_action(number, NULL, &now);
  // The kernel has reset the action, unless a handler that took ours for the program's has called.
  if (now.handler) return;
  int saved_errno = errno;
  if (process_owns_heap()) {
    store_relaxed(&dying.thread, os_thread_id());
    store_relaxed(&dying.checking, true);
    store_release(&dying.process, os_process_id()); // pairs with fatal_signals_give_way
  }
  check(number, context);
  // It arrives as we return, so that a core shows the place where it first did.
  signals_mask(SIG_BLOCK, SIGNAL_BIT(number));
  sigdelset(&((ucontext_t *)context)->uc_sigmask, number);
  if (OS_CALL(SYS_rt_tgsigqueueinfo, os_process_id(), os_thread_id(), number, signal) != 0)
    OS_CALL(SYS_tgkill, os_process_id(), os_thread_id(), number);
  store_relaxed(&dying.checking, false);
  errno = saved_errno;
}

static void on_handled_abort(int number, siginfo_t *signal, void *context) {
  check(number, context);
  load_relaxed (&programs_abort_handler)(number, signal, context);
}

static bool is_ours(const struct sigaction *action) {
  return action->sa_sigaction == on_fatal_signal || action->sa_sigaction == on_handled_abort;
}

static void take_over(int number) {
  struct sigaction found, displaced;
  if (NEXT(sigaction)(number, NULL, &found) != 0 || is_ours(&found)) return;
  struct sigaction ours = found;
  if (found.sa_handler == SIG_DFL) {
    // A second signal ends the process at once.
    ours.sa_sigaction = on_fatal_signal;
    ours.sa_flags = (int)(SA_SIGINFO | SA_ONSTACK | SA_RESTART | SA_RESETHAND | SA_NODEFER);
  } else if (number == SIGABRT && found.sa_handler != SIG_IGN) {
    store_relaxed(&programs_abort_handler, found.sa_sigaction);
    ours.sa_sigaction = on_handled_abort;
    ours.sa_flags |= SA_SIGINFO;
  } else {
    return;
  }
  store_relaxed(&programs_flags[number], found.sa_flags);
  // Another thread may have set an action meanwhile.
  if (NEXT(sigaction)(number, &ours, &displaced) == 0 && displaced.sa_handler != found.sa_handler)
    NEXT(sigaction)(number, &displaced, NULL);
}

// The kernel drops the signals that the first process of a container has no handler for.
static bool is_wanted(int number) {
  return (size_t)number < COUNT_OF(moments) && moments[number] && debugging() &&
         process_owns_heap() && (number == SIGABRT || os_process_id() != 1);
}

void fatal_signals_install(void) {
  if (!debugging()) return;
  exclusive_tolerate_handler(on_fatal_signal);
  bool is_first_process = os_process_id() == 1;
  for (int number = 1; number < (int)COUNT_OF(moments); number++)
    if (moments[number] && (number == SIGABRT || !is_first_process)) take_over(number);
}

void fatal_signals_follow(int number, bool changed, struct sigaction *old) {
  if (old && is_ours(old)) {
    old->sa_sigaction =
        old->sa_sigaction == on_handled_abort ? load_relaxed(&programs_abort_handler) : NULL;
    old->sa_flags = load_relaxed(&programs_flags[number]);
  }
  if (changed && is_wanted(number)) take_over(number);
}

void fatal_signals_give_way(void) {
  uint32_t process = load_acquire(&dying.process);
  if (!process || process != os_process_id() || load_relaxed(&dying.thread) == os_thread_id())
    return;
  while (load_relaxed(&dying.checking) && !this_thread.locks_held) os_nap();
  for (int i = 0; i < NAPS_FOR_DELIVERY; i++) os_nap();
}
