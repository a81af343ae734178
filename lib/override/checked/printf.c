// The checked printf family.
#include "override/checked/bounds.h"
#include "override/checked/checked.h"
#include "override/checked/sent.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

static bool is_digit(char c) { return c >= '0' && c <= '9'; }

static bool is_flag(char c) {
  return c == '-' || c == '+' || c == ' ' || c == '#' || c == '\'' || c == '0' || c == 'I';
}

// A width or a precision. UNBOUNDED if it is a negative argument.
static size_t take_number(const char **at, va_list *arguments) {
  size_t number = 0;
  if (**at != '*') {
    for (; is_digit(**at); ++*at) number = number * 10 + (size_t)(**at - '0');
    return number;
  }
  if (is_digit(*++*at)) return 0; // a numbered argument, at which the caller stops
  int given = va_arg(*arguments, int);
  return given < 0 ? UNBOUNDED : (size_t)given;
}

// Returns what follows the conversion at `at`, or NULL if the arguments cannot be followed further.
static const char *check_conversion(const char *function, const FILE *stream, const char *at,
                                    va_list *arguments) {
  while (is_flag(*at)) at++;
  take_number(&at, arguments);
  size_t precision = UNBOUNDED;
  if (*at == '.') {
    at++;
    precision = take_number(&at, arguments);
  }
  unsigned longs = 0;
  for (;; at++) {
    if (*at == 'L' || *at == 'q')
      longs = 2;
    else if (*at == 'l' || *at == 'j' || *at == 'z' || *at == 't')
      longs++;
    else if (*at != 'h')
      break;
  }
  // NOLINTBEGIN(bugprone-branch-clone): the types differ.
  switch (*at | ' ') { // in lower case
  case 's': {
    const char *text = va_arg(*arguments, const char *);
    if (*at == 's' && !longs)
      check_sent_text(function, text, precision, stream);
    else if (precision == UNBOUNDED && !is_outside_heap(text))
      check_string(function, text, UNBOUNDED, sizeof(wchar_t));
    break;
  }
  case 'c':
  case 'd':
  case 'i':
  case 'n':
  case 'o':
  case 'p':
  case 'u':
  case 'x':
    if (*at < 'a' && *at != 'X') return NULL;
    (void)va_arg(*arguments, long); // each takes one word
    break;
  case 'a':
  case 'e':
  case 'f':
  case 'g':
    if (longs > 1)
      (void)va_arg(*arguments, long double);
    else
      (void)va_arg(*arguments, double);
    break;
  default:
    if (*at != '%' && *at != 'm') return NULL;
  }
  // NOLINTEND(bugprone-branch-clone)
  return at + 1;
}

// `stream` is NULL if the text goes elsewhere.
static void check_format(const char *function, const FILE *stream, const char *format,
                         va_list given) {
  check_text(function, format, UNBOUNDED);
  va_list arguments;
  va_copy(arguments, given);
  for (const char *at = format; at && *at;)
    at = *at == '%' ? check_conversion(function, stream, at + 1, &arguments) : at + 1;
  va_end(arguments);
}

static void check_print(const char *function, const FILE *stream, const char *format,
                        va_list given) {
  check_stream(function, stream, ACCESS_WRITE);
  check_format(function, stream, format, given);
}

// Where the output might not fit, it is measured first.
static void check_output(const char *function, char *to, size_t limit, const char *format,
                         va_list given) {
  check_format(function, NULL, format, given);
  if (fits(to, limit)) return;
  int saved_errno = errno;
  va_list arguments;
  va_copy(arguments, given);
  int length = ORIGINAL(vsnprintf)(NULL, 0, format, arguments);
  va_end(arguments);
  errno = saved_errno;
  if (length >= 0) check_write(function, to, min_size((size_t)length + 1, limit));
}

// Defines a function and its va_list form. The lists hold what comes before the format.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define PRINT(name, list_name, parameters, arguments, check)                                       \
  PRECHECKED(int, list_name, (UNWRAP parameters const char *format, va_list list),                 \
             (UNWRAP arguments format, list), false, check)                                        \
  EXPORT int(name)(UNWRAP parameters const char *format, ...);                                     \
  int(name)(UNWRAP parameters const char *format, ...) {                                           \
    va_list list;                                                                                  \
    va_start(list, format);                                                                        \
    int result = ROUTE(list_name)(UNWRAP arguments format, list);                                  \
    va_end(list);                                                                                  \
    return result;                                                                                 \
  }

#define PRINT_OUT(name, parameters, arguments, stream)                                             \
  PRINT(name, v##name, parameters, arguments, check_print(#name, stream, format, list))            \
  PRINT(__##name##_chk, __v##name##_chk, (UNWRAP parameters int level, ),                          \
        (UNWRAP arguments level, ), check_print(#name, stream, format, list))
// NOLINTEND(bugprone-macro-parentheses)

PRINT(sprintf, vsprintf, (char *to, ), (to, ), check_output("sprintf", to, UNBOUNDED, format, list))
PRINT(__sprintf_chk, __vsprintf_chk, (char *to, int level, size_t known, ), (to, level, known, ),
      check_output("sprintf", to, UNBOUNDED, format, list))
PRINT(snprintf, vsnprintf, (char *to, size_t limit, ), (to, limit, ),
      check_output("snprintf", to, limit, format, list))
PRINT(__snprintf_chk, __vsnprintf_chk, (char *to, size_t limit, int level, size_t known, ),
      (to, limit, level, known, ), check_output("snprintf", to, limit, format, list))

PRINT_OUT(printf, (), (), stdout)
PRINT_OUT(fprintf, (FILE * stream, ), (stream, ), stream)
PRINT_OUT(dprintf, (int file, ), (file, ), NULL)
PRINT_OUT(asprintf, (char **text, ), (text, ), NULL)
