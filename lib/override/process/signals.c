// The calls that set a signal's action.
#include "elf/next.h"
#include "engine/fatal_signals.h"
#include "engine/faults.h"
#include "engine/masks.h"

#include <string.h>

// The child of a vfork shares our memory but not our handlers, and is left to itself.
static bool is_ours_to_keep(int number) { return number == SIGSEGV && process_owns_heap(); }

static int set_other_action(int number, const struct sigaction *action, struct sigaction *old) {
  struct sigaction given = action ? *action : (struct sigaction){0};
  if (number != SIGSEGV) mask_to_kernel(&given.sa_mask);
  int result = NEXT(sigaction)(number, action ? &given : NULL, old);
  if (result == 0 && old && number != SIGSEGV) mask_from_kernel(&old->sa_mask);
  if (result == 0) fatal_signals_follow(number, action != NULL, old);
  return result;
}

// Takes the result of one of libc's own functions that set a handler.
static sighandler_t followed(int number, sighandler_t former) {
  struct sigaction old = {.sa_handler = former};
  if (former != SIG_ERR) fatal_signals_follow(number, true, &old);
  return old.sa_handler;
}

static int set_action(int number, const struct sigaction *action, struct sigaction *old) {
  return is_ours_to_keep(number) ? faults_set_programs_action(action, old)
                                 : set_other_action(number, action, old);
}

EXPORT int sigaction(int number, const struct sigaction *action, struct sigaction *old) {
  return set_action(number, action, old);
}

static sighandler_t set_handler(sighandler_t handler, unsigned flags) {
  struct sigaction action = {.sa_handler = handler, .sa_flags = (int)flags}, old;
  return set_action(SIGSEGV, &action, &old) == 0 ? old.sa_handler : SIG_ERR;
}

EXPORT sighandler_t signal(int number, sighandler_t handler) {
  if (is_ours_to_keep(number) && handler != SIG_ERR) return set_handler(handler, SA_RESTART);
  return followed(number, NEXT(signal)(number, handler));
}

// What `signal` means in a program compiled for strict ISO C.
EXPORT sighandler_t __sysv_signal(int number, sighandler_t handler) {
  if (is_ours_to_keep(number) && handler != SIG_ERR)
    return set_handler(handler, SA_RESETHAND | SA_NODEFER);
  return followed(number, NEXT(__sysv_signal)(number, handler));
}

// The other names that glibc has for these.
EXPORT int __sigaction(int number, const struct sigaction *action, struct sigaction *old);
EXPORT sighandler_t bsd_signal(int number, sighandler_t handler);

int __sigaction(int number, const struct sigaction *action, struct sigaction *old) {
  return set_action(number, action, old);
}

sighandler_t bsd_signal(int number, sighandler_t handler) { return signal(number, handler); }
EXPORT sighandler_t ssignal(int number, sighandler_t handler) { return signal(number, handler); }

EXPORT sighandler_t sysv_signal(int number, sighandler_t handler) {
  return __sysv_signal(number, handler);
}

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

EXPORT int sigignore(int number) {
  return set_action(number, &(struct sigaction){.sa_handler = SIG_IGN}, NULL);
}

EXPORT sighandler_t sigset(int number, sighandler_t handler) {
  if (!is_ours_to_keep(number)) return followed(number, NEXT(sigset)(number, handler));
  struct sigaction action = {.sa_handler = handler}, old;
  if (set_action(SIGSEGV, handler == SIG_HOLD ? NULL : &action, &old) != 0) return SIG_ERR;
  sigset_t segv, before;
  sigemptyset(&segv);
  sigaddset(&segv, SIGSEGV);
  sigprocmask(handler == SIG_HOLD ? SIG_BLOCK : SIG_UNBLOCK, &segv, &before);
  return sigismember(&before, SIGSEGV) ? SIG_HOLD : old.sa_handler;
}
