// What glibc 2.28 to 2.33 and their kernel headers lack, under the names that newer ones use.
#pragma once

#include <features.h>
#include <sys/syscall.h>

// Calls this new have one number on every processor.
#ifndef SYS_clone3
#define SYS_clone3 435
#endif
#ifndef SYS_close_range
#define SYS_close_range 436
#endif
#ifndef SYS_openat2
#define SYS_openat2 437
#endif
#ifndef SYS_faccessat2
#define SYS_faccessat2 439
#endif
#ifndef SYS_epoll_pwait2
#define SYS_epoll_pwait2 441
#endif

// Whether threads, timers and dlopen are in libraries of their own. We are then linked to them all.
#define GLIBC_IS_SPLIT (!__GLIBC_PREREQ(2, 34))

#if __GLIBC_PREREQ(2, 32)
#include <sys/single_threaded.h>
#else
#include <stdio.h>

// Nothing says that there is only one thread, so every path is taken as if there were more.
#define __libc_single_threaded 0

// Unlike strerror, it does not translate, and so neither locks nor allocates.
static inline const char *strerrordesc_np(int error) {
  return error >= 0 && error < _sys_nerr ? _sys_errlist[error] : NULL;
}
#endif

#if !__GLIBC_PREREQ(2, 33)
#include <stddef.h>

struct mallinfo2 {
  size_t arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost;
};
#endif
