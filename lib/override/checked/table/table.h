// The checked calls that need no code of their own: list.h has a row for each.
#pragma once

#include "override/checked/table/parameter.h"

#include <sys/syscall.h>

enum row {
#define ROW(name, ...) ROW_##name,
#define EXPORTED(symbol, name)
#include "override/checked/table/list.h"
  ROW_COUNT
};

// Variadic, as some of the functions are.
typedef long word_call(long first, ...);

// Judges the arguments of a call that the caller goes on to make. It may not take input.
void table_judge(enum row row, const char *function, const long given[static MOST_PARAMETERS]);

// Does what `original`, libc's syscall(), does.
long table_system_call(word_call *original, long number, const long given[static MOST_PARAMETERS]);
