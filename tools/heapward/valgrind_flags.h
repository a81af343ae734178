// The flags that scripts pass to Valgrind, as settings of ours.
#pragma once

#include <stdbool.h>

struct translation {
  const char *option; // NULL if there is nothing to set
  char *value;        // the caller's to free
  const char *refusal;
};

// `name` has '_' for '-', and `value` may be NULL. False if Valgrind has no such flag.
bool valgrind_translate(const char *name, const char *value, struct translation *translation);
