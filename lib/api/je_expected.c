#include "api/je_expected.h"

#include "api/elf_symbols.h"

#include <string.h>

static bool is_jemallocs(const char *name) {
  return strcmp(name, "mallctl") == 0 || strcmp(name, "mallocx") == 0;
}

static bool uses_jemalloc(const struct loaded_object *object, void *unused) {
  (void)unused;
  return object_refers_to(object, is_jemallocs);
}

bool je_is_expected(void) {
  static enum { UNKNOWN, NO, YES } answer;
  if (load_relaxed(&answer) == UNKNOWN)
    store_relaxed(&answer, objects_any(uses_jemalloc, NULL) ? YES : NO);
  return load_relaxed(&answer) == YES;
}
