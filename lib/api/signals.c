#include "api/signals.h"

#include "api/next.h"
#include "base/os.h"
#include "debug/fault.h"

#include <sys/syscall.h>

enum { KERNEL_SIGSET_BYTES = 8 };

static struct lock lock; // taken with every signal blocked
static struct sigaction programs;
static uint32_t installed_in; // a process id

static int real_sigaction(int number, const struct sigaction *action, struct sigaction *old) {
  return NEXT(sigaction)(number, action, old);
}

static uint64_t enter(void) {
  uint64_t all = ~UINT64_C(0), before;
  OS_CALL(SYS_rt_sigprocmask, SIG_SETMASK, &all, &before, KERNEL_SIGSET_BYTES);
  lock_acquire(&lock);
  return before;
}

static void leave(uint64_t mask) {
  lock_release(&lock);
  OS_CALL(SYS_rt_sigprocmask, SIG_SETMASK, &mask, 0, KERNEL_SIGSET_BYTES);
}

static bool is_function(const struct sigaction *action) {
  return action->sa_handler != SIG_DFL && action->sa_handler != SIG_IGN;
}

static void on_fault(int number, siginfo_t *signal, void *context);

// With the program's mask and flags, so that its handler runs just as the kernel would run it.
static int put_in_front(const struct sigaction *action) {
  struct sigaction ours = *action;
  ours.sa_sigaction = on_fault;
  ours.sa_flags = (int)(((unsigned)ours.sa_flags | SA_SIGINFO) & ~SA_RESETHAND);
  if (!is_function(action)) ours.sa_flags |= SA_ONSTACK | SA_RESTART;
  int result = real_sigaction(SIGSEGV, &ours, NULL);
  if (result == 0) programs = *action;
  return result;
}

static void die_of(siginfo_t *signal) {
  real_sigaction(SIGSEGV, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
  // A fault comes again when we return; a signal that was sent has to be sent again.
  if (signal->si_code <= 0 || signal->si_code == SI_KERNEL)
    OS_CALL(SYS_rt_tgsigqueueinfo, os_process_id(), os_thread_id(), SIGSEGV, signal);
}

static void on_fault(int number, siginfo_t *signal, void *context) {
  if (fault_claim(signal, context)) return;
  uint64_t mask = enter();
  struct sigaction action = programs;
  if (is_function(&action) && (unsigned)action.sa_flags & SA_RESETHAND)
    programs.sa_handler = SIG_DFL;
  leave(mask);
  if (is_function(&action))
    action.sa_sigaction(number, signal, context);
  else if (action.sa_handler == SIG_DFL || signal->si_code > 0)
    die_of(signal);
}

void signals_install_handler(void) {
  struct sigaction found;
  if (real_sigaction(SIGSEGV, NULL, &found) != 0) return;
  uint64_t mask = enter();
  if (put_in_front(&found) == 0) store_relaxed(&installed_in, os_process_id());
  leave(mask);
}

void signals_across_fork(enum fork_stage stage) {
  static uint64_t mask;
  if (stage == FORK_CHILD && installed_in) installed_in = os_process_id();
  if (stage == FORK_PREPARE)
    mask = enter();
  else
    leave(mask);
}

// The child of a vfork shares our memory but not our handlers, and is left to itself.
static bool is_ours_to_keep(int number) {
  return SECURE && number == SIGSEGV && load_relaxed(&installed_in) == os_process_id();
}

EXPORT int sigaction(int number, const struct sigaction *action, struct sigaction *old) {
  if (!is_ours_to_keep(number)) return real_sigaction(number, action, old);
  struct sigaction wanted = action ? *action : (struct sigaction){0};
  uint64_t mask = enter();
  struct sigaction before = programs;
  // A handler that was read by a bare system call may come back this way.
  int result = action && wanted.sa_sigaction != on_fault ? put_in_front(&wanted) : 0;
  leave(mask);
  if (old) *old = before;
  return result;
}

static sighandler_t set_handler(sighandler_t handler, unsigned flags) {
  struct sigaction action = {.sa_handler = handler, .sa_flags = (int)flags}, old;
  return sigaction(SIGSEGV, &action, &old) == 0 ? old.sa_handler : SIG_ERR;
}

EXPORT sighandler_t signal(int number, sighandler_t handler) {
  if (is_ours_to_keep(number) && handler != SIG_ERR) return set_handler(handler, SA_RESTART);
  return NEXT(signal)(number, handler);
}

// What `signal` means in a program compiled for strict ISO C.
EXPORT sighandler_t __sysv_signal(int number, sighandler_t handler) {
  if (is_ours_to_keep(number) && handler != SIG_ERR)
    return set_handler(handler, SA_RESETHAND | SA_NODEFER);
  return NEXT(__sysv_signal)(number, handler);
}
