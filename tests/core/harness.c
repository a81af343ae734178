#include "harness.h"
#include "engine/mismatch/mismatch.h"
#include "engine/start.h"

#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>

static size_t calls, first_failing, last_failing;

void harness_fail(const char *file, int line, const char *condition) {
  (void)fprintf(stderr, "%s:%d: expected %s\n", file, line, condition);
  abort();
}

void harness_start(void) {
  libc_resolve();
  library_ensure_started();
}

void harness_fail_calls(size_t first, size_t last) {
  first_failing = first;
  last_failing = last;
}

size_t harness_calls_made(void) { return load_relaxed(&calls); }

static bool can_fail(long number) {
  return number != SYS_futex && number != SYS_getpid && number != SYS_gettid &&
         number != SYS_sched_yield && number != SYS_write && number != SYS_close;
}

long os_call(long number, long a, long b, long c, long d, long e, long f) {
  if (can_fail(number)) {
    size_t call = add_relaxed(&calls, 1);
    // A segment that is not marked for removal would outlive the test.
    if (call >= first_failing && call <= last_failing && number != SYS_shmctl) return -ENOMEM;
  }
  int saved = errno;
  long result = syscall(number, a, b, c, d, e, f);
  if (result == -1) result = -errno;
  errno = saved;
  return result;
}

void claim_dispute(const struct block *block, const struct claim *claim, size_t size) {
  (void)block;
  (void)size;
  harness_fail(claim->function, 0, "the family and size that the block was made with");
}
