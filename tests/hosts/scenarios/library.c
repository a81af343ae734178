// A library that allocates before the allocator's constructor and after its destructor.
#include "host.h"

static char *from_constructor;
static __thread char scratch[70000];

static void allocate_around_fork(void) { churn(20); }

__attribute__((constructor)) static void begin(void) {
  from_constructor = filled(100);
  churn(400);
  join(start(churn_briefly, NULL));
  CHECK(pthread_atfork(allocate_around_fork, allocate_around_fork, allocate_around_fork) == 0);
}

__attribute__((destructor)) static void end(void) {
  check_and_free(from_constructor, 100);
  churn(100);
}

void *use_thread_storage(void *result);
void *use_thread_storage(void *result) {
  CHECK(scratch[sizeof scratch - 1]++ == 0);
  return result;
}
