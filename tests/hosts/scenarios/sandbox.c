// Under a seccomp filter that allows what glibc needs, and kills for anything else.
#include "host.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#define ALLOW(name)                                                                                \
  BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_##name, 0, 1), BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)

static void enter_sandbox(void) {
  struct sock_filter code[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      ALLOW(brk),
      ALLOW(mmap),
      ALLOW(munmap),
      ALLOW(mremap),
      ALLOW(madvise),
      ALLOW(mprotect),
      ALLOW(futex),
      ALLOW(clone),
      ALLOW(clone3),
      ALLOW(rseq),
      ALLOW(wait4),
      ALLOW(set_robust_list),
      ALLOW(rt_sigprocmask),
      ALLOW(rt_sigaction),
      ALLOW(write),
      ALLOW(exit),
      ALLOW(exit_group),
      BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS)};
  struct sock_fprog program = {COUNT_OF(code), code};
  churn(1);
  CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
  if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) != 0) exit(SKIPPED);
}

static void forks(void) {
  enter_sandbox();
  pid_t child = fork();
  churn(300);
  if (child == 0) exit(0);
  CHECK(status_of(child) == 0);
}

static void threads(void) {
  enter_sandbox();
  for (int i = 0; i < 4; i++) join(start(churn_briefly, NULL));
}

// Prints the canary after a block in each of two children.
static void keys_of_children(void) {
  enum { SIZE = 3000 };
  enter_sandbox();
  for (int i = 0; i < 2; i++) {
    pid_t child = fork();
    if (child == 0) {
      char line[20];
      uint64_t canary = *(volatile uint64_t *)(void *)(filled(SIZE) + SIZE);
      CHECK(write(STDOUT_FILENO, line, (size_t)snprintf(line, sizeof line, "%lx\n", canary)) > 0);
      _exit(0);
    }
    CHECK(status_of(child) == 0);
  }
}

static void double_free(void) {
  enter_sandbox();
  char *block = filled(10);
  free(block);
  free(block); // NOLINT(clang-analyzer-unix.Malloc): the bug is the point.
}

SCENARIOS(SCENARIO(forks), SCENARIO(threads), SCENARIO(keys_of_children), SCENARIO(double_free))
