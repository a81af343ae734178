// Formatting that never allocates.
#pragma once

#include "base/compiler.h"

#include <stdarg.h>

// bytes[length] is NUL. What does not fit is cut off.
struct text {
  char *bytes;
  size_t capacity;
  size_t length;
};

static inline struct text text_in(char *bytes, size_t capacity) {
  bytes[0] = '\0';
  return (struct text){.bytes = bytes, .capacity = capacity};
}

void text_add_char(struct text *text, char character);
void text_add(struct text *text, const char *string);
// Knows %s %c %d %u %x %p and %%, the flags - and 0, a width, a precision for %s, and l and z.
void text_format(struct text *text, const char *format, ...) PRINTF_LIKE(2, 3);
void text_format_list(struct text *text, const char *format, va_list arguments) PRINTF_LIKE(2, 0);
// Adds text from the watched program, with control characters and invalid UTF-8 as \xNN.
void text_add_printable(struct text *text, const char *string, size_t length);

// These two stand in for libc's string functions, which cannot be called at start-up.

// The rest of `name` if it starts with `prefix`, else NULL.
static inline const char *name_after(const char *name, const char *prefix) {
  for (; *prefix; name++, prefix++)
    if (*name != *prefix) return NULL;
  return name;
}

static inline bool name_is(const char *name, const char *wanted) {
  const char *rest = name_after(name, wanted);
  return rest && *rest == '\0';
}

// Retries short and interrupted writes. Returns 0 or -errno.
long write_fully(int file, const void *bytes, size_t length);

// Prints "==PID== heapward: MESSAGE" on standard error.
void warn(const char *format, ...) PRINTF_LIKE(1, 2);

static inline char lower_case(char letter) {
  return (char)(letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter);
}
