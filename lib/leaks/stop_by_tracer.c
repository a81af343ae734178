// ptrace stops a thread whatever signals it blocks, but not from inside its process. So a process
// that shares our memory stops them and does the work, while the calling thread sleeps.
#include "base/arch/arch.h"
#include "base/os/os.h"
#include "base/os/sandbox.h"
#include "base/os/signals.h"
#include "elf/next.h"
#include "leaks/stopping.h"

#include <elf.h>
#include <errno.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/uio.h>
#include <sys/user.h>
#include <sys/wait.h>

#define STACK_BYTES (64 * KiB)
// Enough for AVX-512; what follows it holds no pointers.
#define VECTOR_BYTES (3 * KiB)

static CACHE_ALIGNED char tracer_stack[STACK_BYTES];
static bool work_done;

static bool ask(const struct stopping *stopping, struct stopped_thread *thread) {
  (void)stopping;
  return OS_CALL(SYS_ptrace, PTRACE_SEIZE, thread->tid, 0, 0) == 0 &&
         OS_CALL(SYS_ptrace, PTRACE_INTERRUPT, thread->tid, 0, 0) == 0;
}

// Good until the next call.
static void *save_registers(struct world *world, uint32_t tid, int kind, size_t size) {
  struct iovec space = {scratch_extend(&world->registers, size, 1), size};
  bool saved = space.iov_base && OS_CALL(SYS_ptrace, PTRACE_GETREGSET, tid, kind, &space) == 0;
  return saved ? space.iov_base : NULL;
}

static bool has_stopped(const struct stopping *stopping, struct stopped_thread *thread) {
  // With WNOWAIT, a signal that it stopped for still reaches it if we are killed.
  siginfo_t stop = {0};
  if (OS_CALL(SYS_waitid, P_PID, thread->tid, &stop, WSTOPPED | __WALL | WNOHANG | WNOWAIT) != 0 ||
      stop.si_code != CLD_TRAPPED)
    return false;
  if (stop.si_status >> 8 != PTRACE_EVENT_STOP) thread->pending_signal = stop.si_status;
  struct world *world = stopping->world;
  thread->first_register = world->registers.count;
  struct user_regs_struct *registers =
      save_registers(world, thread->tid, NT_PRSTATUS, sizeof *registers);
  if (!registers) return false;
  thread->stack_pointer = arch_traced_stack_pointer(registers) - RED_ZONE_BYTES;
  // A stop makes epoll_wait, sigwait and a few others fail with EINTR.
  if (arch_restart_after_trace(registers))
    OS_CALL(SYS_ptrace, PTRACE_SETREGSET, thread->tid, NT_PRSTATUS,
            (&(struct iovec){registers, sizeof *registers}));
  // memcpy carries pointers in these.
  if (!save_registers(world, thread->tid, VECTOR_REGISTERS, VECTOR_BYTES))
    save_registers(world, thread->tid, NT_PRFPREG, VECTOR_BYTES);
  return true;
}

static int trace(void *argument) {
  struct stopping *stopping = argument;
  OS_CALL(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
  signals_mask(SIG_SETMASK, UINT64_MAX);
  if (stop_all(stopping, &(struct stop_method){ask, has_stopped})) {
    stopping->work(stopping->world);
    work_done = true;
  }
  // Our exit lets go of those that were asked and have not been seen to stop.
  const struct stopped_thread *threads = stopping->world->threads.items;
  for (size_t i = 0; i < stopping->world->threads.count; i++)
    OS_CALL(SYS_ptrace, PTRACE_DETACH, threads[i].tid, 0, threads[i].pending_signal);
  return 0;
}

// Under Yama's first level, a process must name who may trace it. This names its own descendants.
static bool allow_tracing(const struct stopping *stopping) {
  char scope[8];
  os_read_file("/proc/sys/kernel/yama/ptrace_scope", scope, sizeof scope);
  return scope[0] == '1' && OS_CALL(SYS_prctl, PR_SET_PTRACER, stopping->process_id) == 0;
}

bool stop_by_tracer(struct stopping *stopping) {
  work_done = false;
  if (load_relaxed(&sandboxed)) return false;
  bool allowed = stopping->caller && allow_tracing(stopping);
  int tracer = NEXT(clone)(trace, tracer_stack + STACK_BYTES,
                           CLONE_VM | CLONE_VFORK | CLONE_UNTRACED, stopping);
  while (tracer > 0 && OS_CALL(SYS_wait4, tracer, 0, __WCLONE, 0) == -EINTR) continue;
  if (allowed) OS_CALL(SYS_prctl, PR_SET_PTRACER, 0);
  return work_done;
}
