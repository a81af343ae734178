#include "engine/start.h"

#include "base/meta.h"
#include "base/os/guard.h"
#include "base/os/os.h"
#include "base/side_stack.h"
#include "debug/guarded.h"
#include "debug/hunt/unwritten.h"
#include "debug/policy.h"
#include "debug/tracked.h"
#include "elf/bindings.h"
#include "elf/loader.h"
#include "engine/faults.h"
#include "stats/dump.h"
#include "stats/region.h"

#include <errno.h>
#include <sys/auxv.h>
#include <unistd.h>

#define LARGEST_ENVIRONMENT (2 * MiB)

bool library_started;

static const char *settings_in(const char *entry) { return name_after(entry, "HEAPWARD_OPTIONS="); }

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
  meta_init();
  side_stack_init();
  bindings_shield_own_calls();
  bindings_replace_libc_allocator();
  read_options();
  random_init();
  if (SECURE) guard_init(options.guard_markers);
  trace_init();
  region_init();
  sites_init();
  report_init();
  if (SECURE) faults_install_handler();
  unwritten_init();
  tally_publish_classes();
  threads_init();
  if (!SECURE) return;

  guarded_init();
  tracked_init();
  policy_init();
  quarantine_init();
}

void library_start(void) {
  static struct lock lock;
  int saved_errno = errno;
  uint32_t outer = context_enter(IN_PRIVATE_CALL);
  // Before the first write to our static tables, which are big and sparse.
  os_use_huge_pages(own_image().start, own_image().end - own_image().start, false);
  lock_acquire(&lock);
  if (!library_started) start_layers();
  store_release(&library_started, true);
  lock_release(&lock);
  context_leave(outer);
  errno = saved_errno;
}

struct statistics library_statistics(void) {
  library_ensure_started();
  return statistics_sample();
}

long library_save_snapshot(const char *pattern, enum region_cause cause) {
  library_statistics();
  sites_publish_modules();
  return region_dump(pattern, cause);
}
