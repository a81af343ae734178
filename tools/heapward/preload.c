#include "heapward/preload.h"

#include "heapward/message.h"
#include "snapshot/installed.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LIBRARY "libheapward.so.1"

static bool holds_library(const char *directory) {
  char *path = formatted("%s/" LIBRARY, directory);
  bool found = access(path, R_OK) == 0;
  free(path);
  return found;
}

static char *find_library_directory(void) {
  char *own = realpath("/proc/self/exe", NULL);
  if (own) *strrchr(own, '/') = '\0';
  char *places[] = {formatted("%s/.libs", own ? own : BINDIR),
                    moved_library_directory(own ? own : BINDIR), formatted("%s", LIBDIR)};
  enum { PLACES = sizeof places / sizeof *places };
  char *found = NULL;
  for (size_t i = 0; i < PLACES && !found; i++)
    if (holds_library(places[i])) found = formatted("%s", places[i]);
  if (!found)
    complain("cannot find " LIBRARY " in %s, %s or %s; run make, or install Heapward again",
             places[0], places[1], places[2]);
  for (size_t i = 0; i < PLACES; i++) free(places[i]);
  free(own);
  return found;
}

static bool starts_with_entry(const char *list, const char *entry) {
  return strncmp(list, entry, strlen(entry)) == 0 && strchr(": ", list[strlen(entry)]);
}

static void add_to_list(const char *variable, const char *entry, bool at_front) {
  const char *old = getenv(variable);
  if (old && starts_with_entry(old, entry)) return;
  char *list = !old || !old[0] ? formatted("%s", entry)
                               : formatted("%s:%s", at_front ? entry : old, at_front ? old : entry);
  setenv(variable, list, true);
  free(list);
}

// Ours goes first, since the first malloc wins.
bool preload_library(void) {
  char *directory = find_library_directory();
  if (!directory) return false;
  bool usable = true;
  if (!strpbrk(directory, " :")) {
    char *path = formatted("%s/" LIBRARY, directory);
    add_to_list("LD_PRELOAD", path, true);
    free(path);
  } else if (!strpbrk(directory, ":;")) {
    // A space ends an entry of LD_PRELOAD, but not one of LD_LIBRARY_PATH.
    add_to_list("LD_LIBRARY_PATH", directory, false);
    add_to_list("LD_PRELOAD", LIBRARY, true);
  } else {
    complain("the dynamic loader cannot preload from %s, because of the ':' or ';' in the path; "
             "install Heapward somewhere else",
             directory);
    usable = false;
  }
  free(directory);
  return usable;
}
