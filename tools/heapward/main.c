// heapward [OPTIONS] PROGRAM [ARGS]: sets up the preload and becomes the program, whose process id,
// signals and exit status are therefore the caller's to see. Only --thorough and --record stay, as
// its parent.
#include "heapward/flags.h"
#include "heapward/gdb.h"
#include "heapward/message.h"
#include "heapward/preload.h"
#include "heapward/program.h"
#include "heapward/record.h"
#include "heapward/thorough/thorough.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int explain_not_found(const char *name) {
  if (strchr(name, '='))
    complain("%s: command not found; options start with --, and variables go before heapward",
             name);
  else if (access(name, F_OK) == 0)
    complain("%s: command not found; for the file in this directory, write ./%s", name, name);
  else
    complain("%s: command not found", name);
  return EXIT_NOT_FOUND;
}

static int explain_failure(const char *path, int error) {
  char *interpreter = program_interpreter(path);
  if (error != ENOENT || access(path, F_OK) != 0)
    complain("cannot run %s: %s", path, strerror(error));
  else if (interpreter)
    complain("cannot run %s: its interpreter %s is missing%s", path, interpreter,
             strchr(interpreter, '\r') ? "; the script has DOS line ends" : "");
  else
    complain("cannot run %s: its dynamic loader is missing", path);
  free(interpreter);
  return error == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
}

// A run that checks nothing would look like a clean one.
static bool may_run(const char *path, bool force) {
  char *obstacle = program_obstacle(path);
  if (!obstacle) return true;
  complain("cannot check %s: %s.", path, obstacle);
  if (!force) complain("--force runs it anyway, for the sake of the programs that it starts.");
  free(obstacle);
  return force;
}

static int run(const struct command_line *line, const char *path) {
  // The recorder and gdb start this launcher again, which would give the same warning.
  bool comes_again = line->record || line->gdb;
  if (!(comes_again && line->force) && !may_run(path, line->force)) return EXIT_CANNOT_RUN;
  if (access(path, X_OK) != 0) return explain_failure(path, errno);
  if (line->gdb) return gdb_run(line, path);
  if (line->record) return record_run(line);
  if (!preload_library()) return EXIT_CANNOT_RUN;
  if (line->thorough) {
    int status = thorough_run(line, path);
    return status < 0 ? explain_failure(path, -status) : status;
  }
  if (line->settings[0]) setenv("HEAPWARD_OPTIONS", line->settings, true);
  // Unlike execv, this gives a script without a #! line to the shell.
  execvp(path, line->command);
  return explain_failure(path, errno);
}

int main(int argc, char **argv) {
  const char *inherited = getenv("HEAPWARD_OPTIONS");
  struct command_line line = flags_parse(argv + (argc > 0), inherited ? inherited : "");
  char *path = program_find(line.command[0]);
  int status = path ? run(&line, path) : explain_not_found(line.command[0]);
  free(path);
  free(line.settings);
  return status;
}
