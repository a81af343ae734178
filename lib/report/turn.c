#include "report/turn.h"

#include "base/lock.h"
#include "base/os.h"
#include "base/private_pool.h"

#include <errno.h>
#include <sys/syscall.h>

// dlopen, which loads libunwind in secure mode, needs the most.
#define STACK_BYTES (128 * KiB)

struct kernel_action {
  uintptr_t handler; // 0 is SIG_DFL
  uint64_t rest[3];
};

static struct lock lock;
static THREAD_LOCAL bool inside;
static CACHE_ALIGNED char stack[STACK_BYTES];
static uintptr_t caller_stack;
// A process id and not a flag, because a child of vfork shares it with its parent.
static uint32_t ending_process;

// The frame pointer keeps the old stack, so unwinders find their way back to the caller.
HIDDEN void report_call_on_stack(void *argument, void (*work)(void *), char *top);
__asm__(".pushsection .text\n"
        ".p2align 4\n"
        ".globl report_call_on_stack\n"
        ".hidden report_call_on_stack\n"
        ".type report_call_on_stack, %function\n"
        "report_call_on_stack:\n"
        ".cfi_startproc\n"
#if defined(__x86_64__)
        "push %rbp\n"
        ".cfi_def_cfa_offset 16\n"
        ".cfi_offset %rbp, -16\n"
        "mov %rsp, %rbp\n"
        ".cfi_def_cfa_register %rbp\n"
        "mov %rdx, %rsp\n"
        "call *%rsi\n"
        "leave\n"
        ".cfi_def_cfa %rsp, 8\n"
#else
        "stp x29, x30, [sp, -16]!\n"
        "mov x29, sp\n"
        ".cfi_def_cfa x29, 16\n"
        ".cfi_offset x29, -16\n"
        ".cfi_offset x30, -8\n"
        "mov sp, x2\n"
        "blr x1\n"
        "mov sp, x29\n"
        "ldp x29, x30, [sp], 16\n"
        ".cfi_def_cfa sp, 0\n"
        ".cfi_restore x29\n"
        ".cfi_restore x30\n"
#endif
        "ret\n"
        ".cfi_endproc\n"
        ".size report_call_on_stack, . - report_call_on_stack\n"
        ".popsection");

uint64_t signals_mask(int how, uint64_t set) {
  uint64_t former = 0;
  OS_CALL(SYS_rt_sigprocmask, how, &set, &former, sizeof set);
  return former;
}

void signal_restore_default(int number) {
  struct kernel_action action = {0};
  OS_CALL(SYS_rt_sigaction, number, &action, 0, sizeof(uint64_t));
}

// A handler could leave by longjmp, or overwrite the signal stack that we have stepped off. Signals
// that simply end the process stay open, in case the log never takes what we write.
static uint64_t signals_to_hold(void) {
  uint64_t held = ~FAULT_SIGNALS;
  for (int number = 1; number <= SIGTERM; number++) {
    if (!(ENDING_SIGNALS & SIGNAL_BIT(number))) continue;
    struct kernel_action action = {0};
    OS_CALL(SYS_rt_sigaction, number, 0, &action, sizeof(uint64_t));
    if (action.handler == 0) held &= ~SIGNAL_BIT(number);
  }
  return held;
}

bool turn_take(void (*work)(void *), void *argument) {
  if (inside) return false;
  int saved_errno = errno;
  uint64_t former_mask = signals_mask(SIG_BLOCK, signals_to_hold());
  inside = true;
  lock_acquire(&lock);
  while (ending_process == os_process_id()) OS_CALL(SYS_ppoll, 0, 0, 0, 0);

  size_t resumed = private_calls_begin();
  caller_stack = (uintptr_t)__builtin_frame_address(0);
  report_call_on_stack(argument, work, stack + sizeof stack);
  private_calls_end(resumed);

  bool last = ending_process == os_process_id();
  lock_release(&lock);
  inside = false;
  if (!last) signals_mask(SIG_SETMASK, former_mask);
  errno = saved_errno;
  return true;
}

uintptr_t turn_caller_stack(void) { return caller_stack; }

void turn_make_last(void) { ending_process = os_process_id(); }

void turn_reset_in_child(void) {
  lock = (struct lock){LOCK_FREE};
  ending_process = 0;
}
