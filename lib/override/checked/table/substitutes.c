#include "override/checked/table/substitutes.h"

#include "base/os/os.h"

#include <errno.h>
#include <fcntl.h>

static long with_errno(long result) {
  if (os_failed(result)) errno = (int)-result;
  return os_failed(result) ? -1 : result;
}

#define SUBSTITUTE(name, ...)                                                                      \
  static long without_##name(long a, long b, long c, long d, long e) {                             \
    (void)a, (void)b, (void)c, (void)d, (void)e;                                                   \
    return with_errno(OS_CALL(__VA_ARGS__));                                                       \
  }

// With 64 bits, libc's struct stat is the kernel's.
#define SUBSTITUTES(X)                                                                             \
  X(stat, SYS_newfstatat, AT_FDCWD, a, b, 0)                                                       \
  X(lstat, SYS_newfstatat, AT_FDCWD, a, b, AT_SYMLINK_NOFOLLOW)                                    \
  X(fstat, SYS_fstat, a, b)                                                                        \
  X(fstatat, SYS_newfstatat, a, b, c, d)                                                           \
  X(mknod, SYS_mknodat, AT_FDCWD, a, b, c)                                                         \
  X(mknodat, SYS_mknodat, a, b, c, d)                                                              \
  X(getdents64, SYS_getdents64, a, b, c)                                                           \
  X(epoll_pwait2, SYS_epoll_pwait2, a, b, c, d, e, sizeof(uint64_t))

SUBSTITUTES(SUBSTITUTE)

static long unavailable(long first, ...) {
  (void)first;
  return with_errno(-ENOSYS);
}

word_call *substitute_for(enum row row) {
#define CHOOSE(name, ...)                                                                          \
  if (row == ROW_##name) return (word_call *)(void (*)(void))without_##name;
  SUBSTITUTES(CHOOSE)
  return unavailable;
}
