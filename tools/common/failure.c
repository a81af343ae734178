#include "common/failure.h"

#include "common/printable.h"

#include <err.h>
#include <errno.h>
#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

__attribute__((format(printf, 2, 0))) static void describe(struct failure *failure,
                                                           const char *format, va_list arguments) {
  char raw[sizeof failure->text];
  vsnprintf(raw, sizeof raw, format, arguments);
  copy_printable(failure->text, sizeof failure->text, raw, sizeof raw);
}

bool fail(struct failure *failure, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  describe(failure, format, arguments);
  va_end(arguments);
  return false;
}

void answer_and_exit(const char *text) {
  if (fputs(text, stdout) == EOF || fflush(stdout) != 0)
    err(EXIT_FAILURE, "cannot write standard output");
  exit(EXIT_SUCCESS);
}

void die(const struct failure *failure) { errx(EXIT_FAILURE, "%s", failure->text); }

void die_of_usage(const char *format, ...) {
  struct failure failure;
  va_list arguments;
  va_start(arguments, format);
  describe(&failure, format, arguments);
  va_end(arguments);
  errx(EXIT_USAGE, "%s; see %s --help", failure.text, program_invocation_short_name);
}

void die_of_flag(int result, char *const *arguments) {
  const char *word = arguments[optind - 1];
  if (result == ':') die_of_usage("%s needs a value", word);
  if (optopt != 0 && strncmp(word, "--", 2) != 0) die_of_usage("unknown option -%c", optopt);
  die_of_usage("unknown option %s", word);
}
