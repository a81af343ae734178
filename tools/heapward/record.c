#include "heapward/record.h"

#include "heapward/message.h"
#include "snapshot/array.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#define RECORDER "heapdump"

// The recorder starts the launcher again for the program, and must not be preloaded itself.
int record_run(const struct command_line *line) {
  if (line->settings[0]) setenv("HEAPWARD_OPTIONS", line->settings, true);
  const char *const start[] = {RECORDER, "record", "-o", line->record, "--"};
  ARRAY_OF(const char *) words = {0};
  for (size_t i = 0; i < COUNT_OF(start); i++) *ARRAY_APPEND(words) = start[i];
  if (line->force) *ARRAY_APPEND(words) = "--force";
  *ARRAY_APPEND(words) = "--";
  for (char **word = line->command; *word; word++) *ARRAY_APPEND(words) = *word;
  *ARRAY_APPEND(words) = NULL;

  // The one beside us is of the same release, and so comes before the PATH.
  char *own = realpath("/proc/self/exe", NULL);
  char *beside = own ? formatted("%.*s" RECORDER, (int)(basename(own) - own), own) : NULL;
  if (beside) execv(beside, (char *const *)words.items);
  execvp(RECORDER, (char *const *)words.items);
  int error = errno;
  complain("--record: cannot run " RECORDER ": %s; put it on the PATH", strerror(error));
  free(beside);
  free(own);
  free(words.items);
  return error == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
}
