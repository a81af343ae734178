// For where ptrace is refused: under a debugger, in a sandbox, or after a change of user. It
// borrows the signal with which glibc makes all threads change their user, since glibc lets no
// thread block that one, and its own handler ignores one that was queued.
#include "base/arch/arch.h"
#include "base/os/os.h"
#include "base/os/proc.h"
#include "base/os/signals.h"
#include "leaks/stopping.h"

#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <signal.h>

enum { BORROWED_SIGNAL = 33, CALL_ARGUMENTS = 6 };

// In the frame of a thread's handler, for as long as it is held.
struct arrival {
  struct arrival *next;
  uint32_t tid;
  ucontext_t *context;
};

static struct kernel_action glibcs;
static uint32_t stop_number; // odd while threads are to stay stopped
static uint32_t threads_inside;
static struct arrival *arrivals;

static void on_signal(int number, siginfo_t *signal, void *context) {
  if (signal->si_code != SI_QUEUE) {
    glibcs.handler(number, signal, context);
    return;
  }
  // Sequentially consistent, so that either `release` waits for us or we see that it has begun.
  __atomic_add_fetch(&threads_inside, 1, __ATOMIC_SEQ_CST);
  uint32_t stop = __atomic_load_n(&stop_number, __ATOMIC_SEQ_CST);
  struct arrival arrival = {load_relaxed(&arrivals), os_thread_id(), context};
  if (stop % 2 == 1) {
    while (!compare_and_swap(&arrivals, &arrival.next, &arrival)) continue;
    while (load_acquire(&stop_number) == stop)
      OS_CALL(SYS_futex, &stop_number, FUTEX_WAIT_PRIVATE, stop, 0);
  }
  __atomic_sub_fetch(&threads_inside, 1, __ATOMIC_SEQ_CST);
}

static void note_call(const struct stopping *stopping, struct stopped_thread *thread) {
  char line[256];
  read_thread_file(stopping, thread->tid, "syscall", line, sizeof line);
  if (line[0] < '0' || line[0] > '9') return;
  const char *at = line;
  thread->call.number = proc_number(&at, 10);
  at = proc_skip_fields(at, CALL_ARGUMENTS);
  thread->call.stack_pointer = proc_number(&at, 16);
  thread->call.next_instruction = proc_number(&at, 16);
}

static bool ask(const struct stopping *stopping, struct stopped_thread *thread) {
  siginfo_t signal = {.si_signo = BORROWED_SIGNAL, .si_code = SI_QUEUE};
  note_call(stopping, thread);
  return OS_CALL(SYS_rt_tgsigqueueinfo, stopping->process_id, thread->tid, BORROWED_SIGNAL,
                 &signal) == 0;
}

// Any handler makes sleep, poll and the like fail with EINTR. This has the call made again.
static void hide_interruption(const struct stopped_thread *thread, ucontext_t *context) {
  if (context_register(context, REGISTER_SP) == thread->call.stack_pointer &&
      context_register(context, REGISTER_IP) == thread->call.next_instruction)
    arch_restart_after_signal(context, (long)thread->call.number);
}

static bool has_stopped(const struct stopping *stopping, struct stopped_thread *thread) {
  (void)stopping;
  const struct arrival *arrival = load_acquire(&arrivals);
  while (arrival && arrival->tid != thread->tid) arrival = arrival->next;
  if (!arrival) return false;
  // The kernel has put all the registers between here and the red zone.
  thread->stack_pointer = (uintptr_t)arrival->context;
  const stack_t *spare = &arrival->context->uc_stack;
  thread->on_signal_stack =
      range_holds(range_at((uintptr_t)spare->ss_sp, spare->ss_size), thread->stack_pointer);
  hide_interruption(thread, arrival->context);
  return true;
}

static void release(void) {
  __atomic_add_fetch(&stop_number, 1, __ATOMIC_SEQ_CST);
  OS_CALL(SYS_futex, &stop_number, FUTEX_WAKE_PRIVATE, INT_MAX);
  while (__atomic_load_n(&threads_inside, __ATOMIC_SEQ_CST) > 0) os_yield();
  store_relaxed(&arrivals, NULL);
}

bool stop_by_signal(struct stopping *stopping) {
  if (signal_set_action(BORROWED_SIGNAL, NULL, &glibcs) != 0 || !(glibcs.flags & SA_SIGINFO))
    return false;
  struct kernel_action ours = {on_signal, glibcs.flags, glibcs.restorer, UINT64_MAX};
  __atomic_add_fetch(&stop_number, 1, __ATOMIC_SEQ_CST);
  bool stopped = signal_set_action(BORROWED_SIGNAL, &ours, NULL) == 0 &&
                 stop_all(stopping, &(struct stop_method){ask, has_stopped});
  if (stopped) stopping->work(stopping->world);
  signal_set_action(BORROWED_SIGNAL, &glibcs, NULL);
  release();
  return stopped;
}
