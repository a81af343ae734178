#include "leaks/stopping.h"

#include "base/os/os.h"
#include "base/os/proc.h"
#include "base/text.h"

#include <dirent.h>
#include <unistd.h>

enum { PATIENCE_MILLISECONDS = 10000, TID_LIMIT = 1 << 22 };
enum { FIELDS_FROM_STATE_TO_FLAGS = 6 };

struct task_status {
  char state; // 0 if there is no such task
  uint64_t flags;
};

static struct scratch listed; // a bit for each thread id

size_t read_thread_file(const struct stopping *stopping, uint32_t tid, const char *name,
                        char *buffer, size_t capacity) {
  char bytes[64];
  struct text path = text_in(bytes, sizeof bytes);
  text_format(&path, "/proc/%u/task/%u/%s", stopping->process_id, tid, name);
  return os_read_file(bytes, buffer, capacity);
}

// The state follows the name, which is in parentheses and may hold anything.
static struct task_status parse_status(const char *line, size_t length) {
  while (length > 0 && line[length - 1] != ')') length--;
  if (length == 0) return (struct task_status){0};
  const char *state = proc_skip_fields(line + length, 0);
  const char *flags = proc_skip_fields(state, FIELDS_FROM_STATE_TO_FLAGS);
  return (struct task_status){*state, proc_number(&flags, 10)};
}

bool process_is_forked(const struct stopping *stopping) {
  char line[256];
  size_t length = read_thread_file(stopping, stopping->process_id, "stat", line, sizeof line);
  return parse_status(line, length).flags & TASK_FORKED;
}

static bool runs_no_code(const struct stopping *stopping, uint32_t tid) {
  char line[256];
  struct task_status status =
      parse_status(line, read_thread_file(stopping, tid, "stat", line, sizeof line));
  if (!status.state) return OS_CALL(SYS_tgkill, stopping->process_id, tid, 0) != 0;
  return status.state == 'Z' || status.state == 'X' || status.flags & TASK_IO_WORKER;
}

static bool note_thread(const struct stopping *stopping, uint32_t tid) {
  uint8_t *byte = (uint8_t *)listed.items + tid / 8, bit = (uint8_t)(1U << tid % 8);
  if (tid == 0 || tid >= TID_LIMIT || tid == stopping->caller || *byte & bit) return true;
  *byte |= bit;
  struct stopped_thread *thread = SCRATCH_ADD(&stopping->world->threads, struct stopped_thread);
  if (thread) thread->tid = tid;
  return thread;
}

// False also if /proc is that of another pid namespace, where the numbers mean other threads.
static bool list_new_threads(const struct stopping *stopping) {
  static CACHE_ALIGNED char entries[4 * KiB];
  bool has_caller = false;
  long count;
  OS_CALL(SYS_lseek, stopping->task_directory, 0, SEEK_SET);
  while ((count = OS_CALL(SYS_getdents64, stopping->task_directory, entries, sizeof entries)) > 0) {
    for (long at = 0; at < count;) {
      const struct dirent64 *entry = (const void *)&entries[at];
      const char *name = entry->d_name;
      uint32_t tid = (uint32_t)proc_number(&name, 10);
      has_caller = has_caller || tid == stopping->caller;
      if (!note_thread(stopping, tid)) return false;
      at += entry->d_reclen;
    }
  }
  return count == 0 && has_caller;
}

static bool await_stop(const struct stopping *stopping, const struct stop_method *method,
                       struct stopped_thread *thread) {
  uint64_t deadline = os_milliseconds() + PATIENCE_MILLISECONDS;
  while (!(thread->held = method->has_stopped(stopping, thread))) {
    if (runs_no_code(stopping, thread->tid)) break;
    if (os_milliseconds() > deadline) return false;
    os_nap();
  }
  return true;
}

// The kernel's list can skip a thread when another exits, so it must be quiet twice running.
bool stop_all(const struct stopping *stopping, const struct stop_method *method) {
  for (size_t done = 0, quiet = 0; quiet < 2; done = stopping->world->threads.count) {
    if (!list_new_threads(stopping)) return false;
    struct stopped_thread *threads = stopping->world->threads.items;
    quiet = done == stopping->world->threads.count ? quiet + 1 : 0;
    for (size_t i = done; i < stopping->world->threads.count; i++)
      if (!method->ask(stopping, &threads[i]) && !runs_no_code(stopping, threads[i].tid))
        return false;
    for (size_t i = done; i < stopping->world->threads.count; i++)
      if (!await_stop(stopping, method, &threads[i])) return false;
  }
  return true;
}

bool stopping_begin(struct world *world) {
  if (!listed.items) return scratch_extend(&listed, TID_LIMIT / 8, 1);
  struct stopped_thread *threads = world->threads.items;
  for (size_t i = 0; i < world->threads.count; i++) {
    ((uint8_t *)listed.items)[threads[i].tid / 8] = 0;
    threads[i] = (struct stopped_thread){0};
  }
  world->threads.count = 0;
  return true;
}
