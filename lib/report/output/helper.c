// execve would turn a silent child into an ordinary one, so there are two. The go-between shares
// our memory, has its own descriptors and signals, and never executes anything; the program is its
// child. The calling thread sleeps until the go-between has ended.
#include "report/output/helper.h"

#include "base/os/os.h"
#include "base/os/signals.h"
#include "elf/next.h"

#include <errno.h>
#include <poll.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define STACK_BYTES (16 * KiB)

enum { USUAL_DESCRIPTOR_LIMIT = 1024, CANNOT_EXECUTE = 127 };

static CACHE_ALIGNED char go_between_stack[STACK_BYTES];
static CACHE_ALIGNED char program_stack[STACK_BYTES];
static int ends[2]; // ours and the program's

static void fail(struct helper_job *job, long error) {
  job->result = HELPER_NOT_STARTED;
  job->error = (int)error;
}

static void close_descriptors(void) {
  if (OS_CALL(SYS_close_range, 0, ~0U, 0) == 0) return;
  for (int file = 0; file < USUAL_DESCRIPTOR_LIMIT; file++) OS_CALL(SYS_close, file);
}

static int start_program(void *argument) {
  struct helper_job *job = argument;
  OS_CALL(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
  // In an empty table, the program's end became its standard output.
  OS_CALL(SYS_dup3, ends[1], STDIN_FILENO, 0);
  fail(job, -OS_CALL(SYS_execve, job->arguments[0], job->arguments, job->environment));
  return CANNOT_EXECUTE;
}

// False when the time is up.
static bool wait_for(short events, uint64_t deadline) {
  uint64_t now = os_milliseconds();
  if (now >= deadline) return false;
  struct pollfd channel = {.fd = ends[0], .events = events};
  struct timespec left = {.tv_sec = (time_t)((deadline - now) / 1000),
                          .tv_nsec = (long)((deadline - now) % 1000 * 1000000)};
  return OS_CALL(SYS_ppoll, &channel, 1, &left, 0) != 0;
}

static enum helper_result converse(const struct helper_job *job) {
  uint64_t deadline = os_milliseconds() + job->milliseconds;
  const char *unsent = job->input->bytes;
  const char *end = unsent + job->input->length;
  struct text *output = job->output;
  while (wait_for(unsent < end ? POLLIN | POLLOUT : POLLIN, deadline)) {
    if (unsent < end) {
      long sent = OS_CALL(SYS_sendto, ends[0], unsent, end - unsent, MSG_DONTWAIT | MSG_NOSIGNAL);
      if (sent != -EAGAIN) unsent = sent < 0 ? end : unsent + sent;
      if (unsent == end) OS_CALL(SYS_shutdown, ends[0], SHUT_WR);
    }
    long received = OS_CALL(SYS_recvfrom, ends[0], output->bytes + output->length,
                            output->capacity - 1 - output->length, MSG_DONTWAIT);
    if (received == -EAGAIN) continue;
    if (received <= 0) return HELPER_FINISHED;
    output->length += (size_t)received;
    output->bytes[output->length] = '\0';
    if (output->length + 1 == output->capacity) return HELPER_FINISHED;
  }
  return HELPER_TIMED_OUT;
}

static int go_between(void *argument) {
  struct helper_job *job = argument;
  OS_CALL(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
  signals_mask(SIG_SETMASK, UINT64_MAX);
  signal_restore_default(SIGCHLD);
  close_descriptors();
  long result = OS_CALL(SYS_socketpair, AF_UNIX, SOCK_STREAM, 0, ends);
  if (result != 0) {
    fail(job, -result);
    return 0;
  }
  int program = NEXT(clone)(start_program, program_stack + STACK_BYTES,
                            CLONE_VM | CLONE_VFORK | SIGCHLD, job);
  if (program < 0) {
    fail(job, errno);
    return 0;
  }
  OS_CALL(SYS_close, ends[1]);
  if (job->result != HELPER_NOT_STARTED) job->result = converse(job);
  OS_CALL(SYS_kill, program, SIGKILL);
  OS_CALL(SYS_wait4, program, 0, 0, 0);
  return 0;
}

void helper_run(struct helper_job *job) {
  job->result = HELPER_FINISHED;
  int child = NEXT(clone)(go_between, go_between_stack + STACK_BYTES,
                          CLONE_VM | CLONE_VFORK | CLONE_UNTRACED, job);
  if (child < 0)
    fail(job, errno);
  else
    while (OS_CALL(SYS_wait4, child, 0, __WCLONE, 0) == -EINTR) continue;
}
