// Allocation at awkward moments in the life of a process or thread. It is linked with
// library.c, of which PLUGIN is another build.
#include "host.h"

#include <dlfcn.h>
#include <limits.h>
#include <link.h>

#ifndef PLUGIN
#define PLUGIN "./plugin.so"
#endif

void *use_thread_storage(void *result);

static char *from_preinit;

static void before_libc(void) { from_preinit = filled(50); }
__attribute__((section(".preinit_array"), used)) static void (*const preinit)(void) = before_libc;

static ssize_t write_by_allocating(void *cookie, const char *bytes, size_t size) {
  (void)cookie, (void)bytes;
  check_and_free(from_preinit, 50);
  churn(100);
  return (ssize_t)size;
}

// Streams are flushed after every destructor and exit handler.
static void before_constructors_and_after_destructors(void) {
  use_thread_storage(NULL);
  FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_by_allocating});
  CHECK(stream && fputs("pending", stream) >= 0);
}

static int allocate_in_callback(struct dl_phdr_info *object, size_t size, void *unused) {
  (void)size, (void)unused;
  free(strdup(object->dlpi_name));
  churn(5);
  return 0;
}

static void *use_loader(void *unused) {
  for (int i = 0; i < 15; i++) {
    void *plugin = dlopen(PLUGIN, RTLD_LAZY);
    CHECK(plugin);
    join(start((void *(*)(void *))dlsym(plugin, "use_thread_storage"), NULL));
    CHECK(!dlsym(plugin, "no_such_symbol") && dlerror());
    CHECK(!dlopen("/no/such/library.so", RTLD_NOW) && dlerror());
    dl_iterate_phdr(allocate_in_callback, NULL);
    CHECK(dlclose(plugin) == 0);
  }
  return unused;
}

static void inside_the_loader(void) {
  struct crowd crowd;
  crowd_start(&crowd);
  pthread_t other = start(use_loader, NULL);
  use_loader(NULL);
  join(other);
  crowd_stop(&crowd);
}

static void loader_error_is_kept(void) {
  CHECK(!dlerror() && !dlopen("/no/such/library.so", RTLD_NOW));
  CHECK(signal(SIGUSR1, SIG_IGN) != SIG_ERR);
  churn(100);
  CHECK(dlerror());
}

// Keys past the first 32 have their values in allocated memory.
static pthread_key_t keys[40];

static void allocate_in_every_round(void *block) {
  check_and_free(block, 30);
  static __thread int rounds;
  if (++rounds < PTHREAD_DESTRUCTOR_ITERATIONS)
    CHECK(pthread_setspecific(keys[COUNT_OF(keys) - 1], filled(30)) == 0);
  churn(20);
}

static void *set_last_key(void *unused) {
  CHECK(pthread_setspecific(keys[COUNT_OF(keys) - 1], filled(30)) == 0);
  // libc frees this message after the last destructor.
  CHECK(strerror(-12345));
  return unused;
}

static void in_and_after_key_destructors(void) {
  for (size_t i = 0; i < COUNT_OF(keys); i++)
    CHECK(pthread_key_create(&keys[i], allocate_in_every_round) == 0);
  for (int i = 0; i < 500; i++) join(start(set_last_key, NULL));
  CHECK(resident() < 64 * MiB);
}

static void fork_handlers_that_allocate(void) {
  pid_t child = fork();
  if (child == 0) exit(0);
  CHECK(status_of(child) == 0);
}

SCENARIOS(SCENARIO(before_constructors_and_after_destructors), SCENARIO(inside_the_loader),
          SCENARIO(loader_error_is_kept), SCENARIO(in_and_after_key_destructors),
          SCENARIO(fork_handlers_that_allocate))
