// Why something could not be done: one line with the cause and the next step.
#pragma once

#include <stdbool.h>

struct failure {
  char text[1024];
};

// Escapes what it formats. Returns false, so that a caller can `return fail(...)`.
bool fail(struct failure *failure, const char *format, ...) __attribute__((format(printf, 2, 3)));

enum { EXIT_USAGE = 2 };

// For --help and --version.
_Noreturn void answer_and_exit(const char *text);

// Each prints "PROGRAM: message" on standard error and exits.
_Noreturn void die(const struct failure *failure);
_Noreturn void die_of_usage(const char *format, ...) __attribute__((format(printf, 1, 2)));
// For what getopt_long returned as '?' or ':'.
_Noreturn void die_of_flag(int result, char *const *arguments);
