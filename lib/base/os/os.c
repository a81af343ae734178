#include "base/os/os.h"

#include "base/anchor.h"
#include "base/os/reservations.h"
#include "base/os/sandbox.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>
#include <time.h>

// Linux 5.14 and 5.18; missing from older headers.
enum { ADVICE_POPULATE_READ = 22, ADVICE_DONTNEED_LOCKED = 24 };

size_t os_page_size;
INSPECTED(os, os_page_size);
bool os_commits_strictly;
static bool lock_lazily;
static uint32_t known_process_id;
static size_t address_space_limit = SIZE_MAX, commit_limit = SIZE_MAX;

long os_call_if_permitted(long number, long a, long b, long c, long d, long e, long f) {
  if (unlikely(load_relaxed(&sandboxed)) &&
      !sandbox_permits(number, (const long[]){a, b, c, d, e, f}))
    return -ENOSYS;
  return os_call(number, a, b, c, d, e, f);
}

// vm.overcommit_memory is 2.
static bool overcommit_is_off(void) {
  char setting[2];
  os_read_file("/proc/sys/vm/overcommit_memory", setting, sizeof setting);
  return setting[0] == '2';
}

static size_t installed_memory(void) {
  struct sysinfo machine = {0};
  OS_CALL(SYS_sysinfo, &machine);
  return (machine.totalram + machine.totalswap) * machine.mem_unit;
}

void os_init(void) {
  known_process_id = os_process_id();
  os_page_size = getauxval(AT_PAGESZ);
  os_commits_strictly = overcommit_is_off();
  // The kernel allows all processes half of the memory by default. We plan for half of that.
  if (os_commits_strictly) commit_limit = installed_memory() / 4 ?: SIZE_MAX;
  os_read_limits();
}

void os_lock_new_mappings_lazily(bool lazily) { store_relaxed(&lock_lazily, lazily); }
bool os_locks_new_mappings(void) { return load_relaxed(&lock_lazily); }

void os_lock_lazily(uintptr_t start, size_t size) {
  if (unlikely(os_locks_new_mappings())) OS_CALL(SYS_mlock2, start, size, MLOCK_ONFAULT);
}

static long map_anonymous(size_t size, int flags) {
  return OS_CALL(SYS_mmap, 0, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1,
                 0);
}

// Under MCL_FUTURE a new mapping is filled, and held against RLIMIT_MEMLOCK. A growing one is not.
static long map_unlocked(size_t size, int flags) {
  long seed = map_anonymous(os_page_size, flags);
  if (os_failed(seed)) return seed;
  OS_CALL(SYS_munlock, seed, os_page_size);
  long grown = OS_CALL(SYS_mremap, seed, os_page_size, size, MREMAP_MAYMOVE);
  if (os_failed(grown)) os_unmap((uintptr_t)seed, os_page_size);
  return grown;
}

static uintptr_t map_aligned(size_t size, size_t alignment, int flags) {
  size_t extra = alignment > os_page_size ? alignment - os_page_size : 0;
  if (size + extra < size) return 0;
  long mapped = (os_locks_new_mappings() ? map_unlocked : map_anonymous)(size + extra, flags);
  if (os_failed(mapped)) return 0;

  uintptr_t start = extra ? align_up((uintptr_t)mapped, alignment) : (uintptr_t)mapped;
  size_t before = start - (uintptr_t)mapped;
  if (before > 0) os_unmap((uintptr_t)mapped, before);
  if (before < extra) os_unmap(start + size, extra - before);
  os_lock_lazily(start, size);
  return start;
}

uintptr_t os_map(size_t size, size_t alignment) {
  uintptr_t start = map_aligned(size, alignment, MAP_NORESERVE);
  if (start) reservations_add(start, size);
  return start;
}

uintptr_t os_map_accounted(size_t size, size_t alignment) {
  return map_aligned(size, alignment, 0);
}

void os_unmap(uintptr_t start, size_t size) {
  reservations_remove(start);
  OS_CALL(SYS_munmap, start, size);
}

bool os_purge(uintptr_t start, size_t size) {
  long result = OS_CALL(SYS_madvise, start, size, MADV_DONTNEED);
  if (result == -EINVAL) result = OS_CALL(SYS_madvise, start, size, ADVICE_DONTNEED_LOCKED);
  return result == 0;
}

bool os_protect(uintptr_t start, size_t size, bool accessible) {
  if (!accessible && OS_CALL(SYS_mprotect, start, size, PROT_NONE) == 0) return true;
  // The kernel stops half-way at a part that the program has sealed. Opening stops there too.
  return OS_CALL(SYS_mprotect, start, size, PROT_READ | PROT_WRITE) == 0 && accessible;
}

void os_use_huge_pages(uintptr_t start, size_t size, bool use) {
  OS_CALL(SYS_madvise, start, size, use ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

void os_put_in_core(uintptr_t start, size_t size, bool wanted) {
  OS_CALL(SYS_madvise, start, size, wanted ? MADV_DODUMP : MADV_DONTDUMP);
}

// The kernel reads the word before it rejects either call, so nothing changes.
bool os_can_read(uintptr_t address) {
  enum { NO_SUCH_OPERATION = -1, KERNEL_SIGSET_BYTES = 8, RARE_VALUE = 0x5ac3e1f7 };
  uintptr_t word = align_down(address, KERNEL_SIGSET_BYTES);
  if (word == 0) return false;
  long result = OS_CALL(SYS_futex, word, FUTEX_WAIT_PRIVATE, RARE_VALUE, &(struct timespec){0});
  if (result == -EAGAIN || result == -ETIMEDOUT || result == -EFAULT) return result != -EFAULT;
  return OS_CALL(SYS_rt_sigprocmask, NO_SUCH_OPERATION, word, 0, KERNEL_SIGSET_BYTES) == -EINVAL;
}

bool os_can_read_all(uintptr_t start, size_t size) {
  // An emulator may accept any advice.
  return OS_CALL(SYS_madvise, start, size, ADVICE_POPULATE_READ) == 0 &&
         OS_CALL(SYS_madvise, 0, os_page_size, ADVICE_POPULATE_READ) != 0;
}

static size_t soft_limit(int resource) {
  struct rlimit limit = {.rlim_cur = RLIM_INFINITY};
  OS_CALL(SYS_prlimit64, 0, resource, 0, &limit);
  return limit.rlim_cur;
}

bool os_read_limits(void) {
  size_t limit = min_size(commit_limit, min_size(soft_limit(RLIMIT_AS), soft_limit(RLIMIT_DATA)));
  return __atomic_exchange_n(&address_space_limit, limit, __ATOMIC_RELAXED) != limit;
}

size_t os_address_space_limit(void) { return load_relaxed(&address_space_limit); }

long os_open(const char *path) { return OS_CALL(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC); }

size_t os_read_file(const char *path, char *buffer, size_t capacity) {
  size_t length = 0;
  long file = os_open(path);
  if (!os_failed(file)) {
    long count;
    while (length + 1 < capacity &&
           (count = OS_CALL(SYS_read, file, buffer + length, capacity - 1 - length)) > 0)
      length += (size_t)count;
    OS_CALL(SYS_close, file);
  }
  buffer[length] = '\0';
  return length;
}

void os_note_fork(void) { store_relaxed(&known_process_id, os_thread_id()); }

uint32_t os_process_id(void) {
  long id = OS_CALL(SYS_getpid);
  return os_failed(id) ? load_relaxed(&known_process_id) : (uint32_t)id;
}
uint32_t os_thread_id(void) {
  long id = OS_CALL(SYS_gettid);
  if (!os_failed(id)) return (uint32_t)id;
  // libc knows it, and makes the name of the thread's clock from it.
  enum { CLOCK_KIND_BITS = 3 };
  clockid_t clock = 0;
  return pthread_getcpuclockid(pthread_self(), &clock) == 0 ? ~(uint32_t)clock >> CLOCK_KIND_BITS
                                                            : 0;
}

bool os_thread_exists(uint32_t tid) {
  return OS_CALL(SYS_tgkill, os_process_id(), tid, 0) != -ESRCH;
}

void os_yield(void) { OS_CALL(SYS_sched_yield); }

void os_nap(void) { OS_CALL(SYS_nanosleep, &(struct timespec){.tv_nsec = 100000}, 0); }

static bool libc_has_started;

#if GLIBC_IS_SPLIT
__attribute__((constructor)) static void note_libc(void) { store_relaxed(&libc_has_started, true); }
#endif

static uint64_t nanoseconds(clockid_t clock) {
  struct timespec now = {0};
  // Before 2.31, libc's clock crashes until libc's constructor has found the vDSO.
  if (GLIBC_IS_SPLIT && !load_relaxed(&libc_has_started))
    OS_CALL(SYS_clock_gettime, clock, &now);
  else
    clock_gettime(clock, &now);
  return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

uint64_t os_milliseconds(void) { return nanoseconds(CLOCK_MONOTONIC_COARSE) / 1000000; }
uint64_t os_wall_nanoseconds(void) {
  // With some sources of time, the precise clock takes a system call.
  return nanoseconds(load_relaxed(&sandboxed) ? CLOCK_REALTIME_COARSE : CLOCK_REALTIME);
}

uintptr_t os_peek_word(uintptr_t address) {
  return address % sizeof(uintptr_t) == 0 && os_can_read(address) ? load_word(address) : 0;
}

void os_exit(uint32_t status) {
  for (;;) OS_CALL(SYS_exit_group, status);
}
