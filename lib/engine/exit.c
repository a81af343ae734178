#include "engine/exit.h"

#include "base/options.h"
#include "base/os/os.h"
#include "debug/check.h"
#include "engine/fatal_signals.h"
#include "engine/faults.h"
#include "engine/start.h"
#include "leaks/leak_check.h"
#include "report/report.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int __cxa_thread_atexit_impl(void (*destructor)(void *), void *object, void *in_module);

// Marks the thread that calls exit, as soon as we can tell.
static void note_exit(void *unused) {
  (void)unused;
  if (!this_thread.exit_was_noted) this_thread.leak_check_is_due = options.leaks;
  this_thread.exit_was_noted = true;
}

// A report ends the process before exit gets to this. Unlike fflush, it waits for no stream's lock.
static void save_output(void) { (void)fcloseall(); }

static void dump(void) {
  long result = library_save_snapshot(options.dump_at_exit, REGION_CAUSE_EXIT);
  if (result < 0)
    warn("cannot save dump_at_exit=%s: %s", options.dump_at_exit, strerrordesc_np((int)-result));
}

void exit_check_heap(const char *moment, void (*before_report)(void)) {
  // A signal handler that frees must not reach our locks by way of the fast path.
  uint32_t outer = context_enter(IN_EXIT_CHECK);
  check_heap(moment, before_report);
  if (this_thread.leak_check_is_due) leaks_check(true);
  this_thread.leak_check_is_due = false;
  context_leave(outer);
}

void exit_check_before_exec(const void *arguments) {
  static struct {
    const void *arguments;
    uint64_t traffic;
  } last;
  if (!debugging() || this_thread.locks_held || !process_owns_heap()) return;
  uint64_t traffic = this_thread.traffic.allocated + this_thread.traffic.freed;
  if (arguments && arguments == load_relaxed(&last.arguments) &&
      traffic == load_relaxed(&last.traffic))
    return;
  fatal_signals_give_way();
  check_heap_abruptly("the check before exec", NULL);
  store_relaxed(&last.arguments, arguments);
  store_relaxed(&last.traffic, traffic);
}

static void at_exit(int status, void *unused) {
  (void)status;
  note_exit(unused);
  // A signal handler may call exit while its thread holds one of our locks.
  if (!this_thread.locks_held) {
    if (options.dump_at_exit[0]) dump();
    exit_check_heap("the exit check", save_output);
  }
  fatal_signals_give_way();
  report_finish();
}

// Registered before main, and tied to no library, it runs after every destructor.
void exit_register_handler(void) {
  (void)on_exit(at_exit, NULL);
  // exit runs its thread's destructors before any handler.
  if (options.leaks && os_thread_id() == os_process_id())
    __cxa_thread_atexit_impl(note_exit, NULL, &library_started);
}
