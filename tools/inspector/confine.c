#include "inspector/confine.h"

#include "base/arch/arch.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <time.h>

#define BYTES_PER_SECOND (8 * MiB)

enum { LEAST_SECONDS = 5 };

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define REFUSE BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOSYS)
#define ALLOW(call)                                                                                \
  BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##call, 0, 1),                                           \
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

void confine(uint64_t data_bytes) {
  rlim_t seconds =
      (rlim_t)(clock() / CLOCKS_PER_SEC) + LEAST_SECONDS + data_bytes / BYTES_PER_SECOND;
  setrlimit(RLIMIT_CPU, &(struct rlimit){seconds, seconds + 1});

  // Without futex, os_can_read uses rt_sigprocmask, and nothing can sleep on a lock.
  // clang-format off
  struct sock_filter code[] = {
      LOAD(arch), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ARCH_AUDIT, 1, 0), REFUSE,
      LOAD(nr), ALLOW(write), ALLOW(pread64), ALLOW(brk), ALLOW(mmap), ALLOW(mremap), ALLOW(munmap),
      ALLOW(mprotect), ALLOW(rt_sigprocmask), ALLOW(exit_group), REFUSE};
  // clang-format on
  // A kernel without filters leaves us as safe as any other reader of the file.
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0)
    prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT_OF(code), code});
}
