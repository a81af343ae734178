#include "render/cli.h"

#include "render/units.h"

#include <ctype.h>
#include <err.h>
#include <errno.h>
#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { EXIT_USAGE = 2 };

void flush_and_exit(void) {
  if (fflush(stdout) != 0 || ferror(stdout)) err(EXIT_FAILURE, "cannot write standard output");
  exit(EXIT_SUCCESS);
}

void die(const struct message *failure) { errx(EXIT_FAILURE, "%s", failure->text); }

void die_of_usage(const char *format, ...) {
  struct message failure;
  char raw[sizeof failure.text];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(raw, sizeof raw, format, arguments);
  va_end(arguments);
  message_set(&failure, "%s", raw);
  errx(EXIT_USAGE, "%s; see %s --help", failure.text, program_invocation_short_name);
}

void die_of_flag(int result, char *const *arguments) {
  const char *word = arguments[optind - 1];
  if (result == ':') die_of_usage("%s needs a value", word);
  if (optopt != 0 && strncmp(word, "--", 2) != 0) die_of_usage("unknown option -%c", optopt);
  die_of_usage("unknown option %s", word);
}

uint64_t parse_count(const char *flag, const char *text) {
  char *end = NULL;
  errno = 0;
  uint64_t count = strtoull(text, &end, 10);
  if (!isdigit((unsigned char)text[0]) || *end || errno || count == 0)
    die_of_usage("%s takes a whole number above 0, not '%s'", flag, text);
  return count;
}

uint64_t parse_seconds_as_ns(const char *flag, const char *text) {
  char *end = NULL;
  double seconds = strtod(text, &end);
  if (*end || !(seconds >= 0.01 && seconds <= 604800))
    die_of_usage("%s takes seconds from 0.01 to 604800, not '%s'", flag, text);
  return (uint64_t)(seconds * NS_PER_SECOND);
}

uint64_t parse_size(const char *flag, const char *text, uint64_t least, uint64_t most) {
  static const char units[] = "KMG";
  char *end = NULL;
  uint64_t number = strtoull(text, &end, 10);
  const char *unit = *end ? strchr(units, toupper((unsigned char)*end)) : NULL;
  long shift = unit ? 10 * (unit - units + 1) : 0;
  if (!isdigit((unsigned char)text[0]) || end[unit != NULL] || number > most >> shift ||
      number << shift < least)
    die_of_usage("%s takes a size such as 16M, from %s to %s, not '%s'", flag,
                 format_bytes(least).text, format_bytes(most).text, text);
  return number << shift;
}

size_t count_words_after_dashes(int count, char *const *arguments) {
  for (int i = 1; i < count; i++)
    if (strcmp(arguments[i], "--") == 0) return (size_t)(count - i - 1);
  return 0;
}
