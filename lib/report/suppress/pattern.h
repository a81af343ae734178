// Matches the names in a stack against a pattern with * and ?, whatever their letter case.
#pragma once

#include "base/compiler.h"

enum pattern_target { TARGET_FUNCTION = 1, TARGET_MODULE = 2, TARGET_FILE = 4 };

bool pattern_matches(const char *pattern, enum pattern_target target, const char *name);
