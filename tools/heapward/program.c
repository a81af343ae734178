#include "heapward/program.h"

#include "heapward/elf_file.h"
#include "heapward/message.h"

#include <fcntl.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>
#include <unistd.h>

// The kernel's limits.
enum { SCRIPT_LINE_BYTES = 256, MOST_INTERPRETERS = 5 };

static bool is_regular_file(const char *path, struct stat *status) {
  return stat(path, status) == 0 && S_ISREG(status->st_mode);
}

char *program_find(const char *name) {
  if (strchr(name, '/')) return formatted("%s", name);
  const char *rest = getenv("PATH");
  char *not_executable = NULL;
  for (rest = rest ? rest : "/bin:/usr/bin";; rest++) {
    int length = (int)strcspn(rest, ":");
    char *path = formatted("%.*s/%s", length > 0 ? length : 1, length > 0 ? rest : ".", name);
    struct stat status;
    bool exists = is_regular_file(path, &status);
    if (exists && access(path, X_OK) == 0) {
      free(not_executable);
      return path;
    }
    if (exists && !not_executable)
      not_executable = path;
    else
      free(path);
    rest += length;
    if (!*rest) return not_executable;
  }
}

static int open_program(const char *path) {
  struct stat status;
  return is_regular_file(path, &status) ? open(path, O_RDONLY | O_CLOEXEC) : -1;
}

// Returns the first word of a #! line, and leaves the others to strtok_r.
static char *read_script_line(const char *path, char line[static SCRIPT_LINE_BYTES], char **rest) {
  int file = open_program(path);
  if (file < 0) return NULL;
  ssize_t length = read(file, line, SCRIPT_LINE_BYTES - 1);
  close(file);
  if (length < 2 || line[0] != '#' || line[1] != '!') return NULL;
  line[length] = '\0';
  line[strcspn(line, "\n")] = '\0';
  return strtok_r(line + 2, " \t", rest);
}

char *program_interpreter(const char *path) {
  char line[SCRIPT_LINE_BYTES];
  char *rest = NULL;
  const char *word = read_script_line(path, line, &rest);
  return word ? formatted("%s", word) : NULL;
}

// Like program_interpreter, but looks through "env [-S] [NAME=VALUE]... PROGRAM".
static char *real_interpreter(const char *path) {
  char line[SCRIPT_LINE_BYTES];
  char *rest = NULL;
  const char *first = read_script_line(path, line, &rest);
  if (!first) return NULL;
  const char *word = strcmp(basename(first), "env") == 0 ? strtok_r(NULL, " \t", &rest) : NULL;
  while (word && (strcmp(word, "-S") == 0 || strchr(word, '=')))
    word = strtok_r(NULL, " \t", &rest);
  char *found = word ? program_find(word) : NULL;
  return found ? found : formatted("%s", first);
}

// The loader ignores LD_PRELOAD only if the file really changes the process's privileges.
static const char *privilege_obstacle(const char *path) {
  struct stat status;
  struct statvfs mount;
  if (!is_regular_file(path, &status) || (statvfs(path, &mount) == 0 && mount.f_flag & ST_NOSUID))
    return NULL;
  bool changes_ids = prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) != 1;
  if (changes_ids && status.st_mode & S_ISUID && status.st_uid != getuid())
    return "is set-uid, so the loader ignores LD_PRELOAD. Run a copy of it, or run it as its owner";
  if (changes_ids && status.st_mode & S_ISGID && status.st_mode & S_IXGRP &&
      status.st_gid != getgid())
    return "is set-gid, so the loader ignores LD_PRELOAD. Run a copy of it";
  if (getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0)
    return "has file capabilities, so the loader ignores LD_PRELOAD. Run a copy of it, or run it "
           "as root";
  return NULL;
}

static const char *executable_obstacle(const char *path) {
  const char *obstacle = privilege_obstacle(path);
  int file = obstacle ? -1 : open_program(path);
  if (file < 0) return obstacle;
  obstacle = elf_obstacle(file);
  close(file);
  return obstacle;
}

char *program_obstacle(const char *path) {
  char *interpreter = NULL;
  for (int depth = 0; depth < MOST_INTERPRETERS; depth++) {
    char *next = real_interpreter(interpreter ? interpreter : path);
    if (!next) break;
    free(interpreter);
    interpreter = next;
  }
  const char *obstacle = executable_obstacle(interpreter ? interpreter : path);
  char *reason = NULL;
  if (obstacle)
    reason = interpreter ? formatted("its interpreter %s %s", interpreter, obstacle)
                         : formatted("it %s", obstacle);
  free(interpreter);
  return reason;
}
