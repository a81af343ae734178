#include "api/start.h"

#include "api/bindings.h"
#include "base/guard.h"
#include "base/options.h"
#include "base/os.h"
#include "base/private_pool.h"
#include "core/tally.h"
#include "debug/guarded.h"
#include "debug/quarantine.h"
#include "report/report.h"

#include <errno.h>
#include <sys/auxv.h>
#include <unistd.h>

#define LARGEST_ENVIRONMENT (2 * MiB)

bool library_started;

static const char *settings_in(const char *entry) {
  for (const char *name = "HEAPWARD_OPTIONS="; *name; name++, entry++)
    if (*entry != *name) return NULL;
  return entry;
}

// The loader allocates before libc has set `environ`.
static void read_options_early(void) {
  char *entries = (char *)os_map(LARGEST_ENVIRONMENT, 0);
  size_t length = entries ? os_read_file("/proc/self/environ", entries, LARGEST_ENVIRONMENT) : 0;
  const char *settings = NULL;
  for (size_t at = 0; at < length && !settings; at++)
    if (at == 0 || entries[at - 1] == '\0') settings = settings_in(&entries[at]);
  options_init(settings);
  if (entries) os_unmap((uintptr_t)entries, LARGEST_ENVIRONMENT);
}

// Not through getenv, which some programs define for themselves.
static void read_options(void) {
  const char *settings = NULL;
  if (getauxval(AT_SECURE) == 0) {
    if (!environ) {
      read_options_early();
      return;
    }
    for (char **entry = environ; *entry && !settings; entry++) settings = settings_in(*entry);
  }
  options_init(settings);
}

// None of these allocates or enters the dynamic loader.
static void start_layers(void) {
  os_init();
  bindings_shield_own_calls();
  bindings_replace_libc_allocator();
  read_options();
  random_init();
  if (SECURE) guard_init(options.guard_markers);
  trace_init();
  region_init();
  sites_init();
  report_init();
  tally_publish_classes();
  threads_init();
  if (debugging()) {
    guarded_init();
    quarantine_init();
  }
}

void library_start(void) {
  static struct lock lock;
  int saved_errno = errno;
  size_t resumed = private_calls_begin();
  lock_acquire(&lock);
  if (!library_started) start_layers();
  store_release(&library_started, true);
  lock_release(&lock);
  private_calls_end(resumed);
  errno = saved_errno;
}
