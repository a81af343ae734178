#include "api/exit.h"

#include "api/next.h"
#include "api/signals.h"
#include "api/start.h"
#include "base/options.h"
#include "base/os.h"
#include "core/statistics.h"
#include "core/thread.h"
#include "debug/check.h"
#include "debug/leaks.h"
#include "report/report.h"
#include "stats/dump.h"
#include "stats/sites.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int __cxa_thread_atexit_impl(void (*destructor)(void *), void *object, void *in_module);

// Set in the thread that calls exit, as soon as we can tell.
static THREAD_LOCAL bool leak_check_is_due;
static THREAD_LOCAL bool exit_was_noted;

static void note_exit(void *unused) {
  (void)unused;
  if (!exit_was_noted) leak_check_is_due = options.leaks;
  exit_was_noted = true;
}

// A report ends the process before exit gets to this. Unlike fflush, it waits for no stream's lock.
static void save_output(void) { (void)fcloseall(); }

static void dump(void) {
  statistics_sample();
  sites_publish_modules();
  long result = region_dump(options.dump_at_exit, REGION_CAUSE_EXIT);
  if (result < 0)
    warn("cannot save dump_at_exit=%s: %s", options.dump_at_exit, strerrordesc_np((int)-result));
}

static void look_at_heap(const char *moment, void (*before_report)(void)) {
  // A signal handler that frees must not reach our locks by way of the fast path.
  struct thread *owner = fast_owner;
  fast_owner = NULL;
  check_heap(moment, before_report);
  if (leak_check_is_due) leaks_check(true);
  leak_check_is_due = false;
  if (owner) fast_owner = owner;
}

static void at_exit(int status, void *unused) {
  (void)status;
  note_exit(unused);
  // A signal handler may call exit while its thread holds one of our locks.
  if (!locks_held) {
    if (options.dump_at_exit[0]) dump();
    look_at_heap("the exit check", save_output);
  }
  report_finish();
}

// Registered before main, and tied to no library, it runs after every destructor.
void exit_register_handler(void) {
  (void)on_exit(at_exit, NULL);
  // exit runs its thread's destructors before any handler.
  if (options.leaks && os_thread_id() == os_process_id())
    __cxa_thread_atexit_impl(note_exit, NULL, &library_started);
}

// Many programs do this as they exit, and a later report could no longer reach a pipe.
EXPORT int fclose(FILE *stream) {
  if (SECURE && stream == stderr && !options.log_path[0] && !locks_held && process_owns_heap()) {
    int saved_errno = errno;
    look_at_heap("the check at fclose(stderr)", NULL);
    errno = saved_errno;
  }
  return NEXT(fclose)(stream);
}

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
