#include "heapward/message.h"

#include "base/options.h"
#include "snapshot/array.h"

#include <stdio.h>
#include <string.h>

static PRINTF_LIKE(1, 0) char *formatted_list(const char *format, va_list arguments) {
  char *string = NULL;
  return must_have(vasprintf(&string, format, arguments) < 0 ? NULL : string);
}

char *formatted(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  char *string = formatted_list(format, arguments);
  va_end(arguments);
  return string;
}

void complain(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  char *message = formatted_list(format, arguments);
  va_end(arguments);
  char bytes[16 * KiB];
  struct text line = text_in(bytes, sizeof bytes);
  text_add_printable(&line, message, strlen(message));
  fprintf(stderr, "heapward: %s\n", line.bytes);
  free(message);
}
