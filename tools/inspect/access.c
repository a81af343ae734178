#include "inspect/access.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#define YAMA_SETTING "/proc/sys/kernel/yama/ptrace_scope"

enum { YAMA_OFF = '0', YAMA_DESCENDANTS = '1', YAMA_ADMINISTRATOR = '2' };

static int yama_level(void) {
  FILE *file = fopen(YAMA_SETTING, "re");
  int level = file ? fgetc(file) : YAMA_OFF;
  if (file) fclose(file);
  return level;
}

static const char *explain_refusal(const struct process_status *status) {
  int yama = yama_level();
  if (yama > YAMA_ADMINISTRATOR)
    return "kernel.yama.ptrace_scope forbids that to everyone until the next boot; inspect a core";
  if (geteuid() == 0)
    return "this root lacks CAP_SYS_PTRACE, or a security module refuses; start the container with "
           "--cap-add=SYS_PTRACE, or run this outside it";
  if (status->uid != geteuid())
    return "it belongs to another user; run this as that user or as root";
  if (yama == YAMA_DESCENDANTS || yama == YAMA_ADMINISTRATOR)
    return "Yama restricts that; run this with sudo, or allow it with 'sudo sysctl "
           "kernel.yama.ptrace_scope=0'";
  return "it has changed its user or made itself undumpable, or a security module refuses; run "
         "this "
         "as root";
}

// Under Yama, gdb may open the memory of its program and we may not. So its script passes it on.
static int open_memory(uint32_t tid) {
  uint32_t inherited = 0;
  const char *setting = getenv("HEAPWARD_MEMORY_FD");
  if (setting && parse_id(setting, &inherited)) return fcntl((int)inherited, F_DUPFD_CLOEXEC, 0);
  char path[32];
  snprintf(path, sizeof path, "/proc/%u/mem", tid);
  return open(path, O_RDONLY | O_CLOEXEC);
}

static bool is_all_stopped(uint32_t pid) {
  uint32_t *tids = thread_ids(pid);
  bool stopped = true;
  struct process_status status;
  for (const uint32_t *tid = tids; *tid && stopped; tid++)
    stopped = !process_read_status(*tid, &status) || strchr("tTZX", status.state);
  free(tids);
  return stopped;
}

// A process has one tracer at a time, and only that one gets to see the registers.
static bool gets_on_with_tracer(const struct process_status *status, struct question *question,
                                struct message *failure) {
  question->is_held = status->tracer != 0;
  bool needs_registers = question->kind == ASK_LEAKS || question->kind == ASK_HOLDERS;
  if (!question->is_held || (!needs_registers && is_all_stopped(status->pid))) return true;
  return fail(failure, "process %u is being traced by process %u; detach that, or %s", status->pid,
              status->tracer,
              needs_registers ? "inspect a core that it saves" : "have it stop all threads");
}

int access_process(const struct source *source, struct question *question,
                   struct message *failure) {
  question->pid = source->pid;
  question->tid = source->attachment.tid;
  struct process_status status;
  if (!source_is_live(source) || !attachment_is_current(&source->attachment) ||
      !process_read_status(question->tid, &status)) {
    message_set(failure, "process %u has ended, and its blocks with it; next time keep a core",
                source->pid);
    return -1;
  }
  question->anchor = ((const struct region_header *)source->attachment.region)->anchor;
  if (!gets_on_with_tracer(&status, question, failure)) return -1;
  int memory = open_memory(question->tid);
  if (memory < 0 && (errno == EACCES || errno == EPERM))
    message_set(failure, "reading the blocks of process %u takes a debugger's permission, and %s",
                source->pid, explain_refusal(&status));
  else if (memory < 0)
    message_set(failure, "cannot open the memory of process %u: %s; try again", source->pid,
                strerror(errno));
  return memory;
}
