// What a block was allocated with, and so must be released with.
#pragma once

#include <stdint.h>

// Each can be built on those before it.
enum family { FAMILY_MALLOC, FAMILY_NEW, FAMILY_NEW_ARRAY };

#define SIZE_UNKNOWN SIZE_MAX
