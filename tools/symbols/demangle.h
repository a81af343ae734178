// C++ and Rust names as their authors wrote them.
#pragma once

#include <stdbool.h>

bool is_mangled(const char *name);

// Allocated with malloc. NULL if `name` is not mangled or cannot be decoded.
char *demangle(const char *name);
