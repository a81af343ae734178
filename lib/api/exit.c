#include "api/exit.h"

#include "api/next.h"
#include "api/signals.h"
#include "base/options.h"
#include "core/statistics.h"
#include "core/thread.h"
#include "debug/check.h"
#include "debug/leaks.h"
#include "region/dump.h"
#include "region/sites.h"
#include "report/report.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

// A report ends the process before exit gets to this. Unlike fflush, it waits for no stream's lock.
static void save_output(void) { (void)fcloseall(); }

static void dump(void) {
  statistics_sample();
  sites_publish_modules();
  long result = region_dump(options.dump_at_exit, REGION_CAUSE_EXIT);
  if (result < 0)
    warn("cannot save dump_at_exit=%s: %s", options.dump_at_exit, strerrordesc_np((int)-result));
}

static void look_at_heap(void) {
  // A signal handler that frees must not reach our locks by way of the fast path.
  struct thread *owner = fast_owner;
  fast_owner = NULL;
  if (options.dump_at_exit[0]) dump();
  check_heap("the exit check", save_output);
  if (options.leaks) leaks_check(true);
  if (owner) fast_owner = owner;
}

static void at_exit(int status, void *unused) {
  (void)status;
  (void)unused;
  // A signal handler may call exit while its thread holds one of our locks.
  if (!locks_held) look_at_heap();
  report_finish();
}

// Registered before main, and tied to no library, it runs after every destructor.
void exit_register_handler(void) { (void)on_exit(at_exit, NULL); }

// Forked children, shells and programs in a hurry end this way. libc's own calls do not come here.
EXPORT void _exit(int status) {
  if (debugging() && process_owns_heap()) {
    check_heap_abruptly("the exit check", NULL);
    status = report_finish_abruptly(status);
  }
  NEXT(_exit)(status);
  __builtin_unreachable();
}

EXPORT void _Exit(int status) { _exit(status); }
