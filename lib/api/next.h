// The functions that ours of the same name hide.
#pragma once

#include "base/private_pool.h"

#include <dlfcn.h>
#include <errno.h>

static inline void *look_up_next(void **cache, const char *name) {
  void *function = load_relaxed(cache);
  if (likely(function)) return function;
  int saved_errno = errno;
  size_t resumed = private_calls_begin();
  function = dlsym(RTLD_NEXT, name);
  private_calls_end(resumed);
  errno = saved_errno;
  store_relaxed(cache, function);
  return function;
}

// The first use enters the dynamic loader.
#define NEXT(name)                                                                                 \
  ({                                                                                               \
    static void *cache;                                                                            \
    (__typeof__(&(name)))look_up_next(&cache, #name);                                              \
  })
