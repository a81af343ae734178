#include "snapshot/message.h"

#include "snapshot/printable.h"

#include <stdarg.h>
#include <stdio.h>

void message_set(struct message *message, const char *format, ...) {
  char raw[sizeof message->text];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(raw, sizeof raw, format, arguments);
  va_end(arguments);
  copy_printable(message->text, sizeof message->text, raw, sizeof raw);
}
