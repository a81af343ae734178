// Hosts with little address space, with locked memory, and with a filter on system calls.
#include "host.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#define ADDRESS_LIMIT (512 * MiB)

// Returns whether the limit was there from the start.
static bool limit_address_space(void) {
  struct rlimit limit;
  CHECK(getrlimit(RLIMIT_AS, &limit) == 0);
  if (limit.rlim_cur == ADDRESS_LIMIT) return true;
  CHECK(setrlimit(RLIMIT_AS, &(struct rlimit){ADDRESS_LIMIT, ADDRESS_LIMIT}) == 0);
  return false;
}

static size_t fill_up_and_empty(size_t size) {
  void *chain = NULL;
  size_t total = 0;
  errno = 0;
  for (void **block; (block = malloc(size)); total += size) {
    *block = chain;
    chain = block;
  }
  CHECK(errno == ENOMEM);
  CHECK(!realloc(chain, ADDRESS_LIMIT) && !calloc(ADDRESS_LIMIT, 1));
  for (void *next; chain; chain = next) {
    next = *(void **)chain;
    free(chain);
  }
  return total;
}

static void out_of_memory(void) {
  size_t least = limit_address_space() ? 280 * MiB : 160 * MiB;
  const size_t sizes[] = {60 * KiB, 3 * MiB, 200 * KiB, 40 * MiB};
  for (size_t i = 0; i < COUNT_OF(sizes); i++) {
    size_t total = fill_up_and_empty(sizes[i]);
    printf("%zu MiB in blocks of %zu bytes\n", total / MiB, sizes[i]);
    CHECK(fflush(stdout) == 0 && total >= least);
    churn(500);
  }
}

static void freed_address_space_is_the_hosts(void) {
  for (int i = 0; i < 10; i++) free(malloc(100 * MiB));
  limit_address_space();
  for (int i = 0; i < 100; i++) free(malloc(10 * MiB));
  CHECK(mmap(NULL, 220 * MiB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
}

static pthread_barrier_t all_started;

static void *allocate_and_wait(void *unused) {
  char *blocks[] = {filled(20), filled(100), filled(500), filled(2000)};
  pthread_barrier_wait(&all_started);
  for (size_t i = 0; i < COUNT_OF(blocks); i++) free(blocks[i]);
  return unused;
}

static void many_threads(void) {
  pthread_t threads[400];
  size_t count = limit_address_space() ? COUNT_OF(threads) : COUNT_OF(threads) / 2;
  CHECK(pthread_barrier_init(&all_started, NULL, (unsigned)count) == 0);
  for (size_t i = 0; i < count; i++)
    threads[i] = start_with_stack(allocate_and_wait, NULL, 64 * KiB);
  for (size_t i = 0; i < count; i++) join(threads[i]);
}

static bool is_resident(char *address) {
  unsigned char state = 0;
  CHECK(mincore(address - (uintptr_t)address % page_size(), 1, &state) == 0);
  return state & 1;
}

// msync refuses to invalidate locked memory.
static bool is_locked(char *address) {
  return msync(address - (uintptr_t)address % page_size(), 1, MS_INVALIDATE) != 0 && errno == EBUSY;
}

static char *map_untouched(void) {
  return mmap(NULL, 64 * KiB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

static void lock_all(void) {
  char *mapping = map_untouched(), *small = filled(100), *big = malloc(600 * KiB);
  if (mlockall(MCL_CURRENT | MCL_FUTURE) != 0) exit(getenv("LD_PRELOAD") ? FAILED : SKIPPED);
  CHECK(is_resident(mapping) && is_locked(mapping) && is_resident(map_untouched()));
  CHECK(is_locked(small) && is_locked(big) && is_resident(big + 300 * KiB));
  CHECK(is_locked(filled(5000)));
  churn(300);
  CHECK(resident() < 32 * MiB);
  CHECK(munlockall() == 0 && status_field("VmLck:") == 0);
  churn(300);
  CHECK(status_field("VmLck:") == 0);
}

// What most systems allow their users.
static void lock_all_within_8_mib(void) {
  enum { NOBODY = 65534 };
  if (setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){8 * MiB, 8 * MiB}) != 0) exit(SKIPPED);
  if (geteuid() == 0 && setuid(NOBODY) != 0) exit(SKIPPED);
  lock_all();
}

#define ALLOW(name)                                                                                \
  BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##name, 0, 1),                                           \
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

// What glibc's allocator needs in a program with one thread, and the two that docs/hosts.md adds.
static void system_call_filter(void) {
  struct sock_filter rules[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      ALLOW(brk),
      ALLOW(mmap),
      ALLOW(mremap),
      ALLOW(munmap),
      ALLOW(mprotect),
      ALLOW(madvise),
      ALLOW(exit_group),
      ALLOW(rt_sigprocmask),
      ALLOW(futex),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS)};
  struct sock_fprog filter = {COUNT_OF(rules), rules};
  if (!getenv("LD_PRELOAD")) free(malloc(1)); // glibc's first calls getrandom
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
      prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) != 0)
    exit(SKIPPED);
  churn(5000);
  for (int i = 0; i < 1000; i++) CHECK(malloc(30 * KiB));
  free(malloc(100 * MiB));
  CHECK(!malloc(SIZE_MAX / 4));
}

// What the kernel would put in a core file, holes included.
static void small_core(void) {
  for (int i = 0; i < 20; i++) free(filled(i % 2 ? 2 * MiB : 100 * KiB));
  for (int i = 0; i < 10; i++) free(malloc(100 * MiB));
  char line[512];
  size_t total = 0, size = 0;
  FILE *mappings = fopen("/proc/self/smaps", "r");
  while (fgets(line, sizeof line, mappings)) {
    sscanf(line, "Size: %zu", &size);
    if (strncmp(line, "VmFlags:", 8) == 0 && !strstr(line, " dd")) total += size * KiB;
  }
  fclose(mappings);
  CHECK(total < 48 * MiB);
}

SCENARIOS(SCENARIO(out_of_memory), SCENARIO(freed_address_space_is_the_hosts),
          SCENARIO(many_threads), SCENARIO(lock_all), SCENARIO(lock_all_within_8_mib),
          SCENARIO(system_call_filter), SCENARIO(small_core))
