#include "report/exclusive.h"

#include "base/lock.h"
#include "base/os/os.h"
#include "base/os/signals.h"
#include "base/side_stack.h"

#include <errno.h>

#define STACK_BYTES (128 * KiB)

static struct lock lock;

static CACHE_ALIGNED char stack[STACK_BYTES];
static uintptr_t caller_stack;
// A process id and not a flag, because a child of vfork shares it with its parent.
static uint32_t ending_process;
static void (*ending_handler)(int number, siginfo_t *signal, void *context);

// A handler could leave by longjmp, or overwrite the signal stack that we have stepped off. Signals
// that simply end the process stay open, in case the log never takes what we write.
static uint64_t signals_to_hold(void) {
  uint64_t held = ~FAULT_SIGNALS;
  for (int number = 1; number <= SIGTERM; number++) {
    if (!(ENDING_SIGNALS & SIGNAL_BIT(number))) continue;
    struct kernel_action action = {0};
    signal_set_action(number, NULL, &action);
    if (!action.handler || action.handler == ending_handler) held &= ~SIGNAL_BIT(number);
  }
  return held;
}

bool run_exclusively(void (*work)(void *), void *argument) {
  if (is_inside(IN_REPORT)) return false;
  int saved_errno = errno;
  uint64_t held = signals_to_hold(), former_mask = signals_mask(SIG_BLOCK, held);
  if (this_thread.stack.held_signals)
    signals_mask(SIG_UNBLOCK, this_thread.stack.held_signals & ~held);
  uint32_t outer = context_enter(IN_REPORT | IN_PRIVATE_CALL);
  lock_acquire(&lock);
  while (ending_process == os_process_id()) OS_CALL(SYS_ppoll, 0, 0, 0, 0);

  caller_stack = stack_of_program((uintptr_t)__builtin_frame_address(0));
  call_on_stack(argument, work, stack + sizeof stack);

  bool last = ending_process == os_process_id();
  lock_release(&lock);
  context_leave(outer);
  if (!last) signals_mask(SIG_SETMASK, former_mask);
  errno = saved_errno;
  return true;
}

void exclusive_tolerate_handler(void (*handler)(int number, siginfo_t *signal, void *context)) {
  ending_handler = handler;
}

uintptr_t exclusive_caller_stack(void) { return caller_stack; }

void exclusive_make_last(void) { ending_process = os_process_id(); }

void exclusive_reset_in_child(void) {
  lock = (struct lock){LOCK_FREE};
  ending_process = 0;
}
