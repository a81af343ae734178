// The tools have nothing better to do without memory than to say so.
#pragma once

#include <err.h>
#include <stdlib.h>

static inline void *must_have(void *allocated) {
  if (!allocated) errx(EXIT_FAILURE, "out of memory");
  return allocated;
}
