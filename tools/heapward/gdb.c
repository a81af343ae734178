#include "heapward/gdb.h"

#include "heapward/message.h"
#include "heapward/program.h"
#include "snapshot/array.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

// Faults are the library's to explain. It passes the probe heapward:report after each report and
// before a fatal fault, with the address of the frame to show. An instruction that will be run
// again is stopped at then, so that nothing of ours is on the stack.
static const char script[] =
    "set exec-wrapper \"$HEAPWARD_LAUNCHER\" --force --\n"
    "set startup-with-shell on\n"
    "handle SIGSEGV nostop noprint pass\n"
    "tcatch load libheapward\n"
    "commands\n"
    "  silent\n"
    "  break -probe-stap heapward:report\n"
    "  commands\n"
    "    silent\n"
    "    set $heapward_frame = (unsigned long) $_probe_arg0\n"
    "    if $_probe_arg1\n"
    "      eval \"tbreak *%lu thread %d\", $heapward_frame - 1, $_thread\n"
    "      continue\n"
    "    end\n"
    "    while $heapward_frame && $heapward_frame - (unsigned long) $pc > 1\n"
    "      up-silently\n"
    "    end\n"
    "    echo \\n\n"
    "    frame\n"
    "  end\n"
    "  continue\n"
    "end\n";

int gdb_run(const struct command_line *line, const char *path) {
  char *interpreter = program_interpreter(path);
  if (interpreter) {
    complain("gdb cannot run a script. Name its interpreter: heapward --gdb %s %s", interpreter,
             path);
    free(interpreter);
    return EXIT_CANNOT_RUN;
  }
  // Commands with a body have to come from a file.
  int file = memfd_create("heapward.gdb", 0);
  char *launcher = realpath("/proc/self/exe", NULL);
  if (file < 0 || !launcher || write(file, script, sizeof script - 1) != sizeof script - 1) {
    complain("cannot prepare the commands for gdb: %s", strerror(errno));
    free(launcher);
    return EXIT_CANNOT_RUN;
  }
  setenv("HEAPWARD_LAUNCHER", launcher, true);
  setenv("HEAPWARD_OPTIONS", line->settings, true);
  free(launcher);

  char source[32];
  snprintf(source, sizeof source, "/proc/self/fd/%d", file);
  const char *const start[] = {"gdb", "-q", "-x", source, "-ex", "run", "--args", path};
  ARRAY_OF(const char *) words = {0};
  for (size_t i = 0; i < COUNT_OF(start); i++) *ARRAY_APPEND(words) = start[i];
  for (char **word = line->command + 1; *word; word++) *ARRAY_APPEND(words) = *word;
  *ARRAY_APPEND(words) = NULL;
  execvp("gdb", (char *const *)words.items);
  int error = errno;
  free(words.items);
  complain("cannot run gdb: %s%s", strerror(error),
           error == ENOENT ? "; install the package gdb" : "");
  return error == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
}
