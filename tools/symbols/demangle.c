#include "symbols/demangle.h"

#include "config.h"

#include <string.h>

#ifdef HAVE_LIBIBERTY
#define HAVE_DECL_BASENAME 1
#include <libiberty/demangle.h>

static char *decode(const char *name) {
  return cplus_demangle(name, DMGL_AUTO | DMGL_PARAMS | DMGL_ANSI | DMGL_RET_DROP);
}
#else
#include <dlfcn.h>

// Where there are C++ programs to watch, there is a C++ runtime. It does not know Rust.
static char *decode(const char *name) {
  static char *(*cxa_demangle)(const char *name, char *buffer, size_t *length, int *status);
  static bool loaded;
  if (!loaded) {
    void *runtime = dlopen("libstdc++.so.6", RTLD_LAZY);
    if (runtime) cxa_demangle = dlsym(runtime, "__cxa_demangle");
    loaded = true;
  }
  return cxa_demangle ? cxa_demangle(name, NULL, NULL, NULL) : NULL;
}
#endif

bool is_mangled(const char *name) { return name[0] == '_' && (name[1] == 'Z' || name[1] == 'R'); }

char *demangle(const char *name) {
  char *plain = is_mangled(name) ? decode(name) : NULL;
  // Which of the optimiser's copies ran is of no use to a reader, and would defeat suppressions.
  char *clone = plain ? strstr(plain, " [clone ") : NULL;
  if (clone) *clone = '\0';
  return plain;
}
