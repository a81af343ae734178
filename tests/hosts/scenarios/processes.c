// Making, replacing and ending processes.
#include "host.h"

#include <execinfo.h>
#include <malloc.h>
#include <sched.h>
#include <spawn.h>
#include <sys/syscall.h>

static char *const succeed[] = {"/bin/sh", "-c", "exit 0", NULL};

static void *unwind_until_stopped(void *crowd) {
  void *frames[16];
  while (!__atomic_load_n(&((struct crowd *)crowd)->stopping, __ATOMIC_RELAXED)) {
    free(backtrace_symbols(frames, backtrace(frames, COUNT_OF(frames))));
    join(start(churn_briefly, NULL));
  }
  return NULL;
}

static void fork_among_threads(void) {
  struct crowd crowd;
  crowd_start(&crowd);
  pthread_t unwinder = start(unwind_until_stopped, &crowd);
  char *inherited = join(start(churn_briefly, filled(40)));
  for (int i = 0; i < 20; i++) {
    pid_t child = fork();
    if (child == 0) {
      check_and_free(inherited, 40);
      churn(200);
      join(start(churn_briefly, NULL));
      exit(0);
    }
    CHECK(status_of(child) == 0);
  }
  crowd_stop(&crowd);
  join(unwinder);
}

// The id of the statistics region, or -1.
static long region_id(void) {
  char line[256];
  long id = -1;
  FILE *maps = fopen("/proc/self/maps", "r");
  while (fgets(line, sizeof line, maps))
    if (strstr(line, "/SYSV")) CHECK(sscanf(line, "%*s %*s %*s %*s %ld", &id) == 1);
  fclose(maps);
  return id;
}

static long parents_region;
static size_t parents_bytes;

// mallinfo2 adds up the figures in the region.
static int live_as_child(void *unused) {
  (void)unused;
  CHECK(mallinfo2().uordblks == parents_bytes);
  CHECK(parents_region < 0 || (region_id() >= 0 && region_id() != parents_region));
  for (int i = 0; i < 100; i++) filled(100);
  CHECK(mallinfo2().uordblks >= parents_bytes + 100 * 100);
  _exit(0);
}

static pid_t by_clone(void) {
  static char stack[256 * KiB] __attribute__((aligned(16)));
  return clone(live_as_child, stack + sizeof stack, SIGCHLD, NULL);
}

static pid_t by_system_call(void) { return (pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0); }

static void child_has_its_own_figures(void) {
  pid_t (*const ways[])(void) = {fork, _Fork, by_clone, by_system_call};
  filled(100);
  parents_region = region_id();
  for (size_t i = 0; i < COUNT_OF(ways); i++) {
    parents_bytes = mallinfo2().uordblks;
    pid_t child = ways[i]();
    if (child == 0) live_as_child(NULL);
    CHECK(status_of(child) == 0);
    CHECK(mallinfo2().uordblks == parents_bytes);
  }
}

static void spawn_among_threads(void) {
  struct crowd crowd;
  crowd_start(&crowd);
  for (int i = 0; i < 3; i++) {
    pid_t child = vfork(); // NOLINT(clang-analyzer-security.insecureAPI.vfork)
    if (child == 0) _exit(execv(succeed[0], succeed));
    CHECK(status_of(child) == 0);
    CHECK(posix_spawn(&child, succeed[0], NULL, NULL, succeed, environ) == 0);
    CHECK(status_of(child) == 0);
  }
  CHECK(execv(succeed[0], succeed) == 0);
}

// As shells do.
static void allocate_after_vfork(void) {
  pid_t child = vfork();
  if (child == 0) {
    churn(200); // NOLINT(clang-analyzer-unix.Vfork)
    signal(SIGSEGV, SIG_IGN);
    _exit(0);
  }
  CHECK(status_of(child) == 0 && signal(SIGSEGV, SIG_DFL) == SIG_DFL);
  join(start(churn_briefly, NULL));
  churn(200);
}

static void daemonise(void) {
  int ends[2];
  char byte = 0;
  CHECK(pipe(ends) == 0);
  pid_t child = fork();
  if (child == 0) {
    CHECK(daemon(0, 0) == 0);
    join(start(churn_briefly, NULL));
    churn(500);
    exit(write(ends[1], "y", 1) != 1);
  }
  close(ends[1]);
  CHECK(status_of(child) == 0 && read(ends[0], &byte, 1) == 1 && byte == 'y');
}

static void exit_among_threads(void) {
  for (size_t i = 0; i < 20; i++) {
    pid_t child = fork();
    if (child == 0) {
      static struct crowd crowd;
      crowd_start(&crowd);
      churn(100 * i);
      exit(0);
    }
    CHECK(status_of(child) == 0);
  }
}

static void *outlive_main(void *block) {
  churn(500);
  check_and_free(block, 60);
  return NULL;
}

static void main_thread_ends_first(void) {
  start(outlive_main, filled(60));
  pthread_exit(NULL);
}

static void descriptors_are_the_hosts(void) {
  enum { FIRST = 3, LAST = 40 };
  churn(300);
  for (int file = FIRST; file < 1024; file++) CHECK(fcntl(file, F_GETFD) < 0);
  for (int file = FIRST; file <= LAST; file++) {
    CHECK(memfd_create("reused", 0) == file);
    CHECK(pwrite(file, "data", 4, 0) == 4);
  }
  join(start(churn_briefly, NULL));
  churn(3000);
  for (int file = FIRST; file <= LAST; file++)
    CHECK(lseek(file, 0, SEEK_CUR) == 0 && lseek(file, 0, SEEK_END) == 4);
}

static void no_thread_is_started(void) {
  size_t before = status_field("Threads:");
  churn(3000);
  CHECK(status_field("Threads:") == before && before == 1);
}

SCENARIOS(SCENARIO(fork_among_threads), SCENARIO(child_has_its_own_figures),
          SCENARIO(spawn_among_threads), SCENARIO(allocate_after_vfork), SCENARIO(daemonise),
          SCENARIO(exit_among_threads), SCENARIO(main_thread_ends_first),
          SCENARIO(descriptors_are_the_hosts), SCENARIO(no_thread_is_started))
