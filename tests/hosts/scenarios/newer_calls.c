// A portable program asks dlsym for a function that only newer versions of glibc have. Whatever it
// is given must work, and so must the functions that older ones keep in librt and libpthread.
#include "host.h"

#include <dlfcn.h>
#include <sys/stat.h>

typedef long any_function(long first, ...);

static any_function *probe(const char *name) {
  any_function *function = (any_function *)dlsym(RTLD_DEFAULT, name);
  if (!function) exit(0);
  return function;
}

static void file_status(void) {
  struct stat *status = malloc(sizeof *status);
  CHECK((int)probe("stat")((long)"/proc/self", status) == 0 && S_ISDIR(status->st_mode));
  CHECK((int)probe("lstat64")((long)"/proc/self", status) == 0 && S_ISLNK(status->st_mode));
  CHECK((int)probe("fstatat64")(AT_FDCWD, "/dev/null", status, 0) == 0 && S_ISCHR(status->st_mode));
  CHECK((int)probe("fstat")(open("/", O_RDONLY), status) == 0 && S_ISDIR(status->st_mode));
  CHECK((int)probe("stat")((long)"/dev/null/x", status) == -1 && errno == ENOTDIR);
  CHECK((int)probe("mknod")((long)"/dev/null", S_IFIFO, 0L) == -1 && errno == EEXIST);
  CHECK((int)probe("mknodat")(AT_FDCWD, "/dev/null", S_IFIFO, 0L) == -1 && errno == EEXIST);
}

static void directory_entries(void) {
  CHECK(probe("getdents64")(open("/", O_RDONLY), malloc(4096), 4096L) > 0);
}

static void fork_and_exec(void) {
  any_function *copy = probe("_Fork"), *replace = probe("execveat");
  pid_t child = (pid_t)copy(0);
  if (child == 0) {
    replace(AT_FDCWD, "/bin/sh", (const char *[]){"sh", "-c", "exit 7", NULL}, environ, 0);
    _exit(1);
  }
  int status;
  CHECK(waitpid(child, &status, 0) == child && WEXITSTATUS(status) == 7);
}

static void other_parts_of_glibc(void) {
  CHECK((int)probe("sem_unlink")((long)"/no such semaphore") == -1 && errno == ENOENT);
  CHECK((int)probe("shm_unlink")((long)"/no such memory") == -1 && errno == ENOENT);
}

SCENARIOS(SCENARIO(file_status), SCENARIO(directory_entries), SCENARIO(fork_and_exec),
          SCENARIO(other_parts_of_glibc))
