#include "snapshot/process.h"

#include "snapshot/array.h"
#include "snapshot/clock.h"

#include <dirent.h>
#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { PROC_PATH_BYTES = 96 };

FILE *process_open(uint32_t pid, const char *name) {
  char path[PROC_PATH_BYTES];
  snprintf(path, sizeof path, "/proc/%u/%s", pid, name);
  return fopen(path, "re");
}

bool parse_id(const char *text, uint32_t *id) {
  if (!*text || text[strspn(text, "0123456789")]) return false;
  unsigned long long number = strtoull(text, NULL, 10);
  *id = (uint32_t)MIN(number, UINT32_MAX);
  return true;
}

static void read_status_line(char *line, struct process_status *status) {
  char *value = strchr(line, '\t');
  if (!value) return;
  const char *last_value = strrchr(line, '\t');
  *value++ = '\0';
  uint64_t number = strtoull(value, NULL, 10);
  if (strcmp(line, "State:") == 0) status->state = value[0];
  if (strcmp(line, "Tgid:") == 0) status->pid = status->inner_pid = (uint32_t)number;
  if (strcmp(line, "Threads:") == 0) status->threads = (uint32_t)number;
  if (strcmp(line, "PPid:") == 0) status->parent = (uint32_t)number;
  if (strcmp(line, "TracerPid:") == 0) status->tracer = (uint32_t)number;
  if (strcmp(line, "Uid:") == 0) status->uid = (uint32_t)number;
  if (strcmp(line, "NStgid:") == 0) status->inner_pid = (uint32_t)strtoul(last_value + 1, NULL, 10);
  if (strcmp(line, "VmRSS:") == 0) status->resident_bytes = number * 1024;
}

bool process_read_status(uint32_t pid, struct process_status *status) {
  FILE *file = process_open(pid, "status");
  if (!file) return false;
  *status = (struct process_status){.pid = 0};
  char *line = NULL;
  size_t capacity = 0;
  while (getline(&line, &capacity, file) > 0) read_status_line(line, status);
  free(line);
  fclose(file);
  errno = ESRCH;
  return status->pid != 0;
}

// Returns the length, without the NUL that it adds.
static size_t read_small_file(uint32_t pid, const char *name, char *text, size_t capacity) {
  FILE *file = process_open(pid, name);
  size_t length = file ? fread(text, 1, capacity - 1, file) : 0;
  if (file) fclose(file);
  text[length] = '\0';
  return length;
}

uint64_t process_start_time(uint32_t pid) {
  enum { NAME_FIELD = 2, START_TIME_FIELD = 22 };
  char text[1024];
  read_small_file(pid, "stat", text, sizeof text);
  // The name, in parentheses, may hold anything.
  const char *field = strrchr(text, ')');
  for (int i = NAME_FIELD; field && i < START_TIME_FIELD; i++) field = strchr(field + 1, ' ');
  return field ? strtoull(field, NULL, 10) + 1 : 0;
}

bool process_has_ended(uint32_t pid, uint64_t start_time) {
  struct process_status status;
  if (process_start_time(pid) != start_time || !process_read_status(pid, &status)) return true;
  // The main thread is a zombie too while other threads outlive it.
  return (status.state == 'Z' || status.state == 'X') && status.threads <= 1;
}

uint64_t process_age_ms(uint64_t start_time) {
  uint64_t now_ms = clock_ns(CLOCK_BOOTTIME) / 1000000;
  return now_ms - MIN(now_ms, start_time * 1000 / (uint64_t)sysconf(_SC_CLK_TCK));
}

void process_read_thread_name(uint32_t pid, uint32_t tid, char name[16]) {
  char path[sizeof "task/4294967295/comm"];
  char line[17];
  snprintf(path, sizeof path, "task/%u/comm", tid);
  size_t length = read_small_file(pid, path, line, sizeof line);
  if (length == 0) return;
  memset(name, 0, 16);
  memcpy(name, line, length - 1);
}

bool process_shares_our_ipc(uint32_t pid) {
  char path[PROC_PATH_BYTES];
  snprintf(path, sizeof path, "/proc/%u/ns/ipc", pid);
  struct stat ours;
  struct stat theirs;
  // A kernel without namespaces has no such files.
  if (stat("/proc/self/ns/ipc", &ours) != 0) return true;
  return stat(path, &theirs) == 0 && ours.st_ino == theirs.st_ino && ours.st_dev == theirs.st_dev;
}

static uint32_t *ids_in(const char *path) {
  ARRAY_OF(uint32_t) ids = {.count = 0};
  DIR *directory = opendir(path);
  uint32_t id = 0;
  for (const struct dirent *entry; directory && (entry = readdir(directory));)
    if (parse_id(entry->d_name, &id)) *ARRAY_APPEND(ids) = id;
  if (directory) closedir(directory);
  *ARRAY_APPEND(ids) = 0;
  return ids.items;
}

uint32_t *process_ids(void) { return ids_in("/proc"); }

uint32_t *thread_ids(uint32_t pid) {
  char path[PROC_PATH_BYTES];
  snprintf(path, sizeof path, "/proc/%u/task", pid);
  return ids_in(path);
}
