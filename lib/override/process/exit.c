// The calls that show a process to be ending, besides exit.
#include "engine/exit.h"
#include "base/options.h"
#include "debug/check.h"
#include "elf/next.h"
#include "engine/fatal_signals.h"
#include "engine/faults.h"
#include "override/checked/table/table.h"
#include "report/report.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

// Many programs do this as they exit, and a later report could no longer reach a pipe.
EXPORT int fclose(FILE *stream) {
  if (SECURE) table_judge(ROW_pclose, "fclose", (long[MOST_PARAMETERS]){(long)stream});
  if (SECURE && stream == stderr && !options.log_path[0] && !this_thread.locks_held &&
      process_owns_heap()) {
    int saved_errno = errno;
    exit_check_heap("the check at fclose(stderr)", NULL);
    errno = saved_errno;
  }
  return NEXT(fclose)(stream);
}

// Forked children, shells and programs in a hurry end this way. libc's own calls do not come here.
EXPORT void _exit(int status) {
  if (debugging() && process_owns_heap()) {
    check_heap_abruptly("the exit check", NULL);
    fatal_signals_give_way();
    status = report_finish_abruptly(status);
  }
  NEXT(_exit)(status);
  __builtin_unreachable();
}

EXPORT void _Exit(int status) { _exit(status); }
