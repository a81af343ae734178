// The checked calls that read a number. They count up to the character that ends it.
#include "elf/next.h"
#include "override/checked/bounds.h"
#include "override/checked/checked.h"

#include <ctype.h>
#include <errno.h>
#include <limits.h>

typedef unsigned long unsigned_reader(const char *text, char **end, int base);

// The digits after C23's "0b", or NULL.
static const char *binary_digits(const char *text, int base, bool *negative) {
  while (isspace((unsigned char)*text)) text++;
  *negative = *text == '-';
  text += *text == '-' || *text == '+';
  bool binary = text[0] == '0' && (text[1] | ' ') == 'b' && (text[2] | 1) == '1';
  return binary && (base == 0 || base == 2) ? text + 2 : NULL;
}

static unsigned long read_plainly(const char *function, const char *text, char **end, int base) {
  return ((unsigned_reader *)find_next(function))(text, end, base);
}

// These two stand in for the __isoc23_ functions before glibc 2.38.
static unsigned long unsigned_of_c23(const char *text, char **end, int base) {
  bool negative;
  const char *digits = binary_digits(text, base, &negative);
  if (!digits) return read_plainly("strtoul", text, end, base);
  int saved_errno = errno;
  errno = 0;
  unsigned long size = read_plainly("strtoul", digits, end, 2);
  if (errno == ERANGE) return size;
  errno = saved_errno;
  return negative ? -size : size;
}

static long signed_of_c23(const char *text, char **end, int base) {
  bool negative;
  const char *digits = binary_digits(text, base, &negative);
  if (!digits) return (long)read_plainly("strtol", text, end, base);
  unsigned long size = read_plainly("strtoul", digits, end, 2);
  if (size <= (unsigned long)LONG_MAX + negative) return (long)(negative ? -size : size);
  errno = ERANGE;
  return negative ? LONG_MIN : LONG_MAX;
}

// NOLINTBEGIN(bugprone-macro-parentheses): these take types and parameter lists.
#define CONVERT(symbol, substitute, type, name, parameter, argument)                               \
  RELABELLED(#symbol, substitute, type, stand_in_##symbol,                                         \
             (const char *text, char **end UNWRAP parameter), (text, end UNWRAP argument),         \
             is_outside_heap(text)) {                                                              \
    bool starts_inside = check_reach(#name, text, 1);                                              \
    char *stop = NULL;                                                                             \
    type number = ORIGINAL(stand_in_##symbol)(text, &stop UNWRAP argument);                        \
    if (stop && starts_inside) check_reach(#name, text, (size_t)(stop - text) + 1);                \
    if (stop && end) *end = stop;                                                                  \
    return number;                                                                                 \
  }

#define INTEGER(type, name, substitute)                                                            \
  CONVERT(name, NULL, type, name, (, int base), (, base))                                          \
  CONVERT(__isoc23_##name, substitute, type, name, (, int base), (, base))

// libc defines each of these as that call of `reader`.
#define SHORTHAND(type, name, reader, argument)                                                    \
  RELABELLED(#name, NULL, type, stand_in_##name, (const char *text), (text),                       \
             is_outside_heap(text)) {                                                              \
    bool starts_inside = check_reach(#name, text, 1);                                              \
    char *stop = NULL;                                                                             \
    static void *cache;                                                                            \
    type number = (type)((__typeof__(&stand_in_##reader))look_up_next(&cache, #reader))(           \
        text, &stop UNWRAP argument);                                                              \
    if (starts_inside) check_reach(#name, text, (size_t)(stop - text) + 1);                        \
    return number;                                                                                 \
  }
// NOLINTEND(bugprone-macro-parentheses)

INTEGER(long, strtol, signed_of_c23)
INTEGER(long, strtoll, signed_of_c23)
INTEGER(long, strtoimax, signed_of_c23)
INTEGER(unsigned long, strtoul, unsigned_of_c23)
INTEGER(unsigned long, strtoull, unsigned_of_c23)
INTEGER(unsigned long, strtoumax, unsigned_of_c23)
CONVERT(strtof, NULL, float, strtof, (), ())
CONVERT(strtod, NULL, double, strtod, (), ())
CONVERT(strtold, NULL, long double, strtold, (), ())

SHORTHAND(int, atoi, strtol, (, 10))
SHORTHAND(long, atol, strtol, (, 10))
SHORTHAND(long, atoll, strtol, (, 10))
SHORTHAND(double, atof, strtod, ())
