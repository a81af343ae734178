// Where the other parts of an installed Heapward are. It needs the macros BINDIR and LIBDIR.
#pragma once

#include "snapshot/array.h"

#include <stdio.h>
#include <string.h>

static inline const char *next_component(const char *path) {
  path += strcspn(path, "/");
  return path + strspn(path, "/");
}

// Where LIBDIR is if the installed tree has been moved so that BINDIR is `own_directory`. Allocated
// with malloc.
static inline char *moved_library_directory(const char *own_directory) {
  const char *from = BINDIR;
  const char *to = LIBDIR;
  while (*from && strcspn(from, "/") == strcspn(to, "/") &&
         strncmp(from, to, strcspn(from, "/")) == 0) {
    from = next_component(from);
    to = next_component(to);
  }
  int length = (int)strlen(own_directory);
  for (; *from; from = next_component(from))
    while (length > 0 && own_directory[--length] != '/') continue;
  char *path = NULL;
  return must_have(asprintf(&path, "%.*s/%s", length, own_directory, to) < 0 ? NULL : path);
}
