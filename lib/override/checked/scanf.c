// The checked scanf family. What was stored shows only afterwards.
#include "elf/next.h"
#include "override/checked/bounds.h"
#include "override/checked/checked.h"

#include <stdarg.h>
#include <string.h>

struct conversion {
  bool stores, counts; // towards the call's result
  size_t size;         // UNBOUNDED for a string
};

static const char *skip_set(const char *at) {
  at += 1 + (at[1] == '^');
  for (at += *at == ']'; *at && *at != ']';) at++;
  return *at ? at : NULL;
}

static size_t size_of_integer(int longs) {
  return longs > 0 ? sizeof(long) : longs == 0 ? sizeof(int) : longs == -1 ? sizeof(short) : 1;
}

// Returns the last character of the conversion at `at`, or NULL if it is beyond us.
static const char *parse_conversion(const char *at, struct conversion *conversion) {
  bool skips = false, allocates = false;
  int longs = 0;
  for (; *at && strchr("*'I0123456789mhlLqjzt", *at); at++) {
    skips |= *at == '*';
    allocates |= *at == 'm';
    longs += *at == 'h' ? -1 : *at == 'L' || *at == 'q' ? 2 : strchr("ljzt", *at) != NULL;
  }
  *conversion = (struct conversion){.stores = !skips && *at != '%', .counts = *at != 'n'};
  // Before C99, "%as" allocated a string.
  if (!*at || (*at == 'a' && at[1] && strchr("sS[", at[1]))) return NULL;
  if (allocates || *at == 'p')
    conversion->size = sizeof(void *);
  else if (strchr("dinouxX", *at))
    conversion->size = size_of_integer(longs);
  else if (strchr("aefgAEFG", *at))
    conversion->size = longs > 1 ? sizeof(long double) : longs ? sizeof(double) : sizeof(float);
  else if (strchr("s[c%", *at))
    conversion->size = longs || *at == 'c' ? 1 : UNBOUNDED;
  else
    return NULL;
  return *at == '[' ? skip_set(at) : at;
}

static void check_stored(const char *function, const char *at, va_list given, int stored) {
  va_list arguments;
  va_copy(arguments, given);
  for (struct conversion conversion; stored > 0 && *at; at++) {
    if (*at != '%') continue;
    at = parse_conversion(at + 1, &conversion);
    if (!at) break;
    if (!conversion.stores) continue;
    const char *to = va_arg(arguments, const char *);
    stored -= conversion.counts;
    if (is_outside_heap(to)) continue;
    check_write(function, to,
                conversion.size == UNBOUNDED ? ORIGINAL(strnlen)(to, PTRDIFF_MAX) + 1
                                             : conversion.size);
  }
  va_end(arguments);
}

// Defines a function and its va_list form. The lists hold what comes before the format.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define SCAN_AS(prefix, substitute, name, parameters, arguments, check)                            \
  RELABELLED(#prefix "v" #name, substitute, int, stand_in_##prefix##v##name,                       \
             (UNWRAP parameters const char *format, va_list list),                                 \
             (UNWRAP arguments format, list), false) {                                             \
    check;                                                                                         \
    check_text(#name, format, UNBOUNDED);                                                          \
    va_list copy;                                                                                  \
    va_copy(copy, list);                                                                           \
    int stored = ORIGINAL(stand_in_##prefix##v##name)(UNWRAP arguments format, list);              \
    check_stored(#name, format, copy, stored);                                                     \
    va_end(copy);                                                                                  \
    return stored;                                                                                 \
  }                                                                                                \
  EXPORT int stand_in_##prefix##name(UNWRAP parameters const char *format,                         \
                                     ...) __asm__(#prefix #name);                                  \
  int stand_in_##prefix##name(UNWRAP parameters const char *format, ...) {                         \
    va_list list;                                                                                  \
    va_start(list, format);                                                                        \
    int stored = ROUTE(stand_in_##prefix##v##name)(UNWRAP arguments format, list);                 \
    va_end(list);                                                                                  \
    return stored;                                                                                 \
  }

// Before glibc 2.38, C99's form stands in for C23's.
#define SCAN(name, parameters, arguments, check)                                                   \
  SCAN_AS(, NULL, name, parameters, arguments, check)                                              \
  SCAN_AS(__isoc99_, NULL, name, parameters, arguments, check)                                     \
  static int name##_of_c99(UNWRAP parameters const char *format, va_list list) {                   \
    return ((__typeof__(&name##_of_c99))find_next("__isoc99_v" #name))(UNWRAP arguments format,    \
                                                                       list);                      \
  }                                                                                                \
  SCAN_AS(__isoc23_, name##_of_c99, name, parameters, arguments, check)
// NOLINTEND(bugprone-macro-parentheses)

// libc measures the whole string first.
SCAN(sscanf, (const char *text, ), (text, ), check_text("sscanf", text, UNBOUNDED))
SCAN(fscanf, (FILE * stream, ), (stream, ), check_stream("fscanf", stream, ACCESS_WRITE))
SCAN(scanf, (), (), check_stream("scanf", stdin, ACCESS_WRITE))
