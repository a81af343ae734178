// For the few cases in which jemalloc and glibc answer a standard call differently.
#pragma once

#include "base/compiler.h"

// Whether any object that was loaded by the first call uses jemalloc's interface.
COLD bool je_is_expected(void);

// The usable size of a pointer whose requested size is 0. jemalloc has no empty blocks, so in a
// program that expects it, one is given a byte when it is asked about, unless its guard is there.
COLD size_t je_size_of_empty(void *pointer);
