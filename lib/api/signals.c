#include "api/signals.h"

#include "api/masks.h"
#include "api/next.h"
#include "base/os.h"
#include "core/page_map.h"
#include "debug/bad_pointer.h"
#include "debug/check.h"
#include "debug/fault.h"
#include "report/turn.h"
#include "trace/machine.h"

#include <string.h>
#include <sys/syscall.h>

static struct lock lock; // taken with every signal blocked
static struct sigaction programs;
static uint32_t installed_in; // a process id

static int real_sigaction(int number, const struct sigaction *action, struct sigaction *old) {
  return NEXT(sigaction)(number, action, old);
}

static uint64_t enter(void) {
  uint64_t before = signals_mask(SIG_SETMASK, UINT64_MAX);
  lock_acquire(&lock);
  return before;
}

static void leave(uint64_t mask) {
  lock_release(&lock);
  signals_mask(SIG_SETMASK, mask);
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
  // Only a signal that is really ignored stays so across exec.
  int result = real_sigaction(SIGSEGV, action->sa_handler == SIG_IGN ? action : &ours, NULL);
  if (result == 0) programs = *action;
  return result;
}

static void die_of(siginfo_t *signal, const void *context) {
  // Damage to the heap may be what led here.
  check_heap_abruptly("the check after a segmentation fault", context);
  real_sigaction(SIGSEGV, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
  // A fault comes again when we return; a signal that was sent has to be sent again.
  if (signal->si_code <= 0 || signal->si_code == SI_KERNEL)
    OS_CALL(SYS_rt_tgsigqueueinfo, os_process_id(), os_thread_id(), SIGSEGV, signal);
}

// A signal that was sent while the program believes it blocked has to wait, really blocked.
static bool put_off(siginfo_t *signal, ucontext_t *context) {
  if (signal->si_code > 0 || sigismember(&context->uc_sigmask, SIGSEGV)) return false;
  mask_from_kernel(&context->uc_sigmask);
  if (!sigismember(&context->uc_sigmask, SIGSEGV)) return false;
  signals_mask(SIG_BLOCK, SIGNAL_BIT(SIGSEGV));
  if (signal->si_code == SI_TKILL)
    OS_CALL(SYS_rt_tgsigqueueinfo, os_process_id(), os_thread_id(), SIGSEGV, signal);
  else if (OS_CALL(SYS_rt_sigqueueinfo, os_process_id(), SIGSEGV, signal) != 0)
    OS_CALL(SYS_kill, os_process_id(), SIGSEGV);
  return true;
}

// HotSpot's SafeFetch reads an address that may be bad, on purpose: "load, return", and then the
// "return the second argument" at which its handler resumes.
static bool is_probe(const ucontext_t *context) {
#if defined(__x86_64__)
  static const struct {
    size_t length;
    uint8_t bytes[8];
  } forms[] = {{8, {0x48, 0x8b, 0x07, 0xc3, 0x48, 0x89, 0xf0, 0xc3}},
               {6, {0x8b, 0x07, 0xc3, 0x89, 0xf0, 0xc3}}};
#else
  static const struct {
    size_t length;
    uint32_t bytes[4];
  } forms[] = {{16, {0xf9400000, 0xd65f03c0, 0xaa0103e0, 0xd65f03c0}},
               {16, {0xb9400000, 0xd65f03c0, 0xaa0103e0, 0xd65f03c0}}};
#endif
  uintptr_t code = context_register(context, REGISTER_IP);
  for (size_t i = 0; i < COUNT_OF(forms); i++)
    if (os_can_read(code) && os_can_read(code + forms[i].length - 1) &&
        memcmp((const void *)code, forms[i].bytes, forms[i].length) == 0)
      return true;
  return false;
}

static bool claim(const siginfo_t *signal, const ucontext_t *context) {
  // Most faults of a virtual machine are nowhere near the heap, and are spared the system calls.
  bool expected =
      page_map_find((uintptr_t)signal->si_addr) && is_function(&programs) && is_probe(context);
  return !expected && fault_claim(signal, context);
}

static void on_fault(int number, siginfo_t *signal, void *context) {
  if (claim(signal, context) || put_off(signal, context)) return;
  bool wild =
      signal->si_code == SI_KERNEL || (signal->si_code > 0 && (uintptr_t)signal->si_addr >> 48);
  if (wild && !is_probe(context)) bad_pointer_explain(signal, context);
  uint64_t mask = enter();
  struct sigaction action = programs;
  if (is_function(&action) && (unsigned)action.sa_flags & SA_RESETHAND)
    programs.sa_handler = SIG_DFL;
  leave(mask);
  if (is_function(&action))
    action.sa_sigaction(number, signal, context);
  else if (action.sa_handler == SIG_DFL || signal->si_code > 0)
    die_of(signal, context);
}

void signals_install_handler(void) {
  struct sigaction found;
  if (real_sigaction(SIGSEGV, NULL, &found) != 0) return;
  uint64_t mask = enter();
  if (put_in_front(&found) == 0) store_relaxed(&installed_in, os_process_id());
  leave(mask);
}

void signals_across_fork(enum fork_stage stage) {
  if (stage == FORK_CHILD && installed_in) installed_in = os_process_id();
  lock_across_fork(&lock, stage);
}

bool process_owns_heap(void) { return SECURE && load_relaxed(&installed_in) == os_process_id(); }

// The child of a vfork shares our memory but not our handlers, and is left to itself.
static bool is_ours_to_keep(int number) { return number == SIGSEGV && process_owns_heap(); }

static int set_other_action(int number, const struct sigaction *action, struct sigaction *old) {
  struct sigaction given = action ? *action : (struct sigaction){0};
  if (number != SIGSEGV) mask_to_kernel(&given.sa_mask);
  int result = real_sigaction(number, action ? &given : NULL, old);
  if (result == 0 && old && number != SIGSEGV) mask_from_kernel(&old->sa_mask);
  return result;
}

static int set_action(int number, const struct sigaction *action, struct sigaction *old) {
  if (!is_ours_to_keep(number)) return set_other_action(number, action, old);
  struct sigaction wanted = action ? *action : (struct sigaction){0};
  uint64_t mask = enter();
  struct sigaction before = programs;
  // A handler that was read by a bare system call may come back this way.
  int result = action && wanted.sa_sigaction != on_fault ? put_in_front(&wanted) : 0;
  leave(mask);
  if (old) *old = before;
  return result;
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
  return NEXT(signal)(number, handler);
}

// What `signal` means in a program compiled for strict ISO C.
EXPORT sighandler_t __sysv_signal(int number, sighandler_t handler) {
  if (is_ours_to_keep(number) && handler != SIG_ERR)
    return set_handler(handler, SA_RESETHAND | SA_NODEFER);
  return NEXT(__sysv_signal)(number, handler);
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
  if (!is_ours_to_keep(number)) return NEXT(sigset)(number, handler);
  struct sigaction action = {.sa_handler = handler}, old;
  if (set_action(SIGSEGV, handler == SIG_HOLD ? NULL : &action, &old) != 0) return SIG_ERR;
  sigset_t segv, before;
  sigemptyset(&segv);
  sigaddset(&segv, SIGSEGV);
  sigprocmask(handler == SIG_HOLD ? SIG_BLOCK : SIG_UNBLOCK, &segv, &before);
  return sigismember(&before, SIGSEGV) ? SIG_HOLD : old.sa_handler;
}
