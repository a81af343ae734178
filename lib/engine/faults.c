#include "engine/faults.h"

#include "base/arch/arch.h"
#include "base/os/os.h"
#include "core/memory/page_map.h"
#include "debug/bad_pointer.h"
#include "debug/check.h"
#include "debug/fault.h"
#include "debug/hunt/watch.h"
#include "elf/next.h"
#include "engine/masks.h"
#include "report/report.h"

#include <string.h>

static struct lock lock; // taken with every signal blocked
static struct sigaction programs;
static uint32_t installed_in; // a process id

static int real_sigaction(int number, const struct sigaction *action, struct sigaction *old) {
  return NEXT(sigaction)(number, action, old);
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
  report_fatal_fault(context);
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
  static const struct {
    size_t length;
    const char *bytes;
  } forms[] = {ARCH_PROBES};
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
  if (watching() && watch_claim(signal, context)) return;
  if (claim(signal, context) || put_off(signal, context)) return;
  bool wild =
      signal->si_code == SI_KERNEL || (signal->si_code > 0 && (uintptr_t)signal->si_addr >> 48);
  if (wild && !is_probe(context)) bad_pointer_explain(signal, context);
  uint64_t mask = lock_without_signals(&lock);
  struct sigaction action = programs;
  if (is_function(&action) && (unsigned)action.sa_flags & SA_RESETHAND)
    programs.sa_handler = SIG_DFL;
  unlock_with_signals(&lock, mask);
  if (is_function(&action))
    action.sa_sigaction(number, signal, context);
  else if (action.sa_handler == SIG_DFL || signal->si_code > 0)
    die_of(signal, context);
}

void faults_install_handler(void) {
  struct sigaction found;
  if (real_sigaction(SIGSEGV, NULL, &found) != 0) return;
  uint64_t mask = lock_without_signals(&lock);
  if (found.sa_sigaction == on_fault || put_in_front(&found) == 0)
    store_relaxed(&installed_in, os_process_id());
  unlock_with_signals(&lock, mask);
}

void faults_across_fork(enum fork_stage stage) {
  if (stage == FORK_CHILD && installed_in) installed_in = os_process_id();
  lock_across_fork(&lock, stage);
  if (watching()) watch_across_fork(stage);
}

bool process_owns_heap(void) { return SECURE && load_relaxed(&installed_in) == os_process_id(); }

int faults_set_programs_action(const struct sigaction *action, struct sigaction *old) {
  struct sigaction wanted = action ? *action : (struct sigaction){0};
  uint64_t mask = lock_without_signals(&lock);
  struct sigaction before = programs;
  // A handler that was read by a bare system call may come back this way.
  int result = action && wanted.sa_sigaction != on_fault ? put_in_front(&wanted) : 0;
  unlock_with_signals(&lock, mask);
  if (old) *old = before;
  return result;
}
