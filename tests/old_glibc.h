// Where glibc lacks what the test programs use, the nearest thing that it has. support.py puts this
// before each of them on a version older than 2.34.
#pragma once

#include <limits.h>
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

#if !__GLIBC_PREREQ(2, 30)
#define gettid() ((pid_t)syscall(SYS_gettid))
#define tgkill(process, thread, signal) ((int)syscall(SYS_tgkill, process, thread, signal))
#endif
#if !__GLIBC_PREREQ(2, 33)
#define mallinfo2 mallinfo
#endif
#define _Fork fork
#define _SC_MINSIGSTKSZ _SC_THREAD_STACK_MIN
