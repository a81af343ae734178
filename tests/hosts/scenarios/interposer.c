// A host whose own versions of libc's functions allocate, as tracers and fake clocks do.
#include "host.h"

#include <sys/syscall.h>
#include <time.h>

static bool expected;

static void note_call(void) {
  if (!expected) _exit(FAILED + 1);
  free(malloc(10));
}

size_t strlen(const char *text) {
  note_call();
  return (size_t)((const char *)rawmemchr(text, 0) - text);
}

int memcmp(const void *left, const void *right, size_t size) {
  note_call();
  const unsigned char *a = left, *b = right;
  for (; size > 0 && *a == *b; size--) a++, b++;
  return size ? *a - *b : 0;
}

int clock_gettime(clockid_t clock, struct timespec *now) {
  note_call();
  return (int)syscall(SYS_clock_gettime, clock, now);
}

static void only_the_host_calls_them(void) {
  churn(3000);
  join(start(churn_briefly, NULL));
  expected = true;
  CHECK(strlen("four") == 4);
}

SCENARIOS(SCENARIO(only_the_host_calls_them))
