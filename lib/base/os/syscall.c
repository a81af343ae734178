// Alone in its file, so that tests can link a version that fails on demand.
#include "base/arch/arch.h"

long os_call(long number, long a, long b, long c, long d, long e, long f) {
  return arch_system_call(number, a, b, c, d, e, f);
}
