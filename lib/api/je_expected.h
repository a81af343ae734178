// For the few cases in which jemalloc and glibc answer a standard call differently.
#pragma once

#include "base/compiler.h"

// Whether any object that was loaded by the first call uses jemalloc's interface.
COLD bool je_is_expected(void);
