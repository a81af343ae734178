// Finds the library, and has the dynamic loader preload it.
#pragma once

#include <stdbool.h>

// Changes the environment. Complains and returns false if it cannot.
bool preload_library(void);
