// check_output: finds bytes that were never written in what leaves the process. The junk is then a
// secret, so that no data of the program's looks like it.
#pragma once

#include "base/compiler.h"

// Before the first block is made.
void unwritten_init(void);
// The caller has made sure that all of it can be read.
void unwritten_check(const char *function, const void *data, size_t size);
// Whether that has reported anything.
bool unwritten_has_found(void);
