#include "base/assert.h"

#include "base/os/signals.h"
#include "base/text.h"

void assertion_failed(const char *file, int line, const char *condition) {
  warn("internal error at %s:%d: expected %s", file, line, condition);
  signals_abort();
}
