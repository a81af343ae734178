// The functions that ours of the same name hide.
#pragma once

#include "base/compiler.h"

// What dlsym(RTLD_NEXT) finds. Only a name that libc lacks makes it enter the dynamic loader, so
// any other can first be used in a signal handler, or after fork or vfork.
COLD void *find_next(const char *name);

// NULL for such a name.
COLD void *find_next_up_to_libc(const char *name);

// The definition that hides ours, in the program or an earlier library; 0 if there is none.
uintptr_t find_previous(const char *name);

static inline void *look_up_next(void **cache, const char *name) {
  void *function = load_relaxed(cache);
  if (likely(function)) return function;
  function = find_next(name);
  store_relaxed(cache, function);
  return function;
}

#define NEXT(name)                                                                                 \
  ({                                                                                               \
    static void *cache;                                                                            \
    (__typeof__(&(name)))look_up_next(&cache, #name);                                              \
  })
