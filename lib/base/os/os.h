// The kernel, reached directly: nothing here touches errno, is a cancellation point, or can be
// interposed by the host.
#pragma once

#include "base/compiler.h"

#include <sys/syscall.h>

// Makes a system call with up to six arguments. Returns its result, or -errno.
#define OS_CALL(...) OS_CALL_PADDED(__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0)
#define OS_CALL_PADDED(number, a, b, c, d, e, f, ...)                                              \
  os_call_if_permitted(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))
// Fails with -ENOSYS if a seccomp filter might not let it pass.
long os_call_if_permitted(long number, long a, long b, long c, long d, long e, long f);
long os_call(long number, long a, long b, long c, long d, long e, long f);

static inline bool os_failed(long result) { return (unsigned long)result > -4096UL; }

extern HIDDEN size_t os_page_size; // 0 until os_init
enum { SMALLEST_OS_PAGE = 4096 };
// Whether writable mappings count against a limit for the whole machine, touched or not.
extern HIDDEN bool os_commits_strictly;

void os_init(void);

// Zeroed, private, readable and writable. `alignment` may be 0. Returns 0 on failure.
uintptr_t os_map(size_t size, size_t alignment);
// The same, but subject to the kernel's overcommit check, as a huge request to glibc would be.
uintptr_t os_map_accounted(size_t size, size_t alignment);
void os_unmap(uintptr_t start, size_t size);
// Gives the memory back. It reads as zero afterwards only if this returns true.
bool os_purge(uintptr_t start, size_t size);
// Memory that could not be closed is as it was.
bool os_protect(uintptr_t start, size_t size, bool accessible);
void os_use_huge_pages(uintptr_t start, size_t size, bool use);
void os_put_in_core(uintptr_t start, size_t size, bool wanted);

// After mlockall, makes our later mappings lock on first touch instead of at once.
void os_lock_new_mappings_lazily(bool lazily);
bool os_locks_new_mappings(void);
// Does the same for a range that is mapped already, if RLIMIT_MEMLOCK has room for it.
void os_lock_lazily(uintptr_t start, size_t size);

// Whether a load from `address` would succeed just now.
bool os_can_read(uintptr_t address);
// The same for whole OS pages, at less cost for each. It may also be false for want of a way to
// tell.
bool os_can_read_all(uintptr_t start, size_t size);
// 0 unless there is an aligned word at `address` that can be read.
uintptr_t os_peek_word(uintptr_t address);

// The lowest of RLIMIT_AS and RLIMIT_DATA as last read, and our part of a strict commit limit;
// SIZE_MAX if there is none.
size_t os_address_space_limit(void);
// Returns whether that has changed.
bool os_read_limits(void);

// A descriptor, or -errno.
long os_open(const char *path);
// Reads the start of a small file and ends it with NUL. Returns the length, 0 on failure.
size_t os_read_file(const char *path, char *buffer, size_t capacity);

_Noreturn void os_exit(uint32_t status);
// In the child, so that the next two work under any filter.
void os_note_fork(void);
uint32_t os_process_id(void);
uint32_t os_thread_id(void);
bool os_thread_exists(uint32_t tid);
void os_yield(void);
// Sleeps for a tenth of a millisecond.
void os_nap(void);

// Monotonic and coarse. Neither clock enters the kernel.
uint64_t os_milliseconds(void);
uint64_t os_wall_nanoseconds(void);
