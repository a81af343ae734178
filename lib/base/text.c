#include "base/text.h"

#include "base/os/os.h"
#include "base/utf8.h"

#include <errno.h>
#include <unistd.h>

struct conversion {
  bool left_aligned;
  bool is_long;
  char padding;
  size_t width;
  size_t precision;
};

void text_add_char(struct text *text, char character) {
  if (text->length + 1 >= text->capacity) return;
  text->bytes[text->length++] = character;
  text->bytes[text->length] = '\0';
}

void text_add(struct text *text, const char *string) {
  while (*string) text_add_char(text, *string++);
}

static void add_padded(struct text *text, const struct conversion *how, const char *string,
                       size_t length) {
  size_t gap = how->width > length ? how->width - length : 0;
  for (; gap > 0 && !how->left_aligned; gap--) text_add_char(text, how->padding);
  for (size_t i = 0; i < length; i++) text_add_char(text, string[i]);
  for (; gap > 0; gap--) text_add_char(text, ' ');
}

static void add_number(struct text *text, const struct conversion *how, uint64_t magnitude,
                       unsigned base, bool negative) {
  char digits[24];
  size_t first = sizeof digits;
  do {
    digits[--first] = "0123456789abcdef"[magnitude % base];
    magnitude /= base;
  } while (magnitude != 0);
  if (negative) digits[--first] = '-';
  add_padded(text, how, digits + first, sizeof digits - first);
}

static size_t parse_count(const char **format, va_list *arguments) {
  size_t count = 0;
  if (**format == '*') {
    ++*format;
    return (size_t)va_arg(*arguments, int);
  }
  for (; **format >= '0' && **format <= '9'; ++*format)
    count = count * 10 + (size_t)(**format - '0');
  return count;
}

static struct conversion parse_conversion(const char **format, va_list *arguments) {
  struct conversion how = {.padding = ' ', .precision = SIZE_MAX};
  for (; **format == '-' || **format == '0'; ++*format) {
    if (**format == '-') how.left_aligned = true;
    if (**format == '0') how.padding = '0';
  }
  how.width = parse_count(format, arguments);
  if (**format == '.') {
    ++*format;
    how.precision = parse_count(format, arguments);
  }
  for (; **format == 'l' || **format == 'z'; ++*format) how.is_long = true;
  return how;
}

static void add_argument(struct text *text, const struct conversion *how, char letter,
                         va_list *arguments) {
  if (letter == 's') {
    const char *string = va_arg(*arguments, const char *);
    size_t length = 0;
    while (length < how->precision && string[length]) length++;
    add_padded(text, how, string, length);
  } else if (letter == 'd') {
    long value = how->is_long ? va_arg(*arguments, long) : (long)va_arg(*arguments, int);
    add_number(text, how, value < 0 ? -(uint64_t)value : (uint64_t)value, 10, value < 0);
  } else if (letter == 'u' || letter == 'x') {
    uint64_t value =
        how->is_long ? va_arg(*arguments, unsigned long) : (uint64_t)va_arg(*arguments, unsigned);
    add_number(text, how, value, letter == 'u' ? 10 : 16, false);
  } else if (letter == 'p') {
    text_add(text, "0x");
    add_number(text, how, (uintptr_t)va_arg(*arguments, void *), 16, false);
  } else {
    text_add_char(text, (char)(letter == 'c' ? va_arg(*arguments, int) : letter));
  }
}

void text_format_list(struct text *text, const char *format, va_list arguments) {
  va_list rest;
  va_copy(rest, arguments);
  while (*format) {
    if (*format++ != '%') {
      text_add_char(text, format[-1]);
      continue;
    }
    struct conversion how = parse_conversion(&format, &rest);
    if (*format) add_argument(text, &how, *format++, &rest);
  }
  va_end(rest);
}

void text_format(struct text *text, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  text_format_list(text, format, arguments);
  va_end(arguments);
}

void text_add_printable(struct text *text, const char *string, size_t length) {
  for (size_t at = 0; at < length;) {
    struct utf8_character next = utf8_decode(string + at, length - at);
    if (utf8_is_printable(next.code))
      while (next.length-- > 0) text_add_char(text, string[at++]);
    else
      text_format(text, "\\x%02x", (uint8_t)string[at++]);
  }
}

long write_fully(int file, const void *bytes, size_t length) {
  for (size_t done = 0; done < length;) {
    long count = OS_CALL(SYS_write, file, (const char *)bytes + done, length - done);
    if (count == -EINTR) continue;
    if (count <= 0) return count < 0 ? count : -EIO;
    done += (size_t)count;
  }
  return 0;
}

void warn(const char *format, ...) {
  char message_bytes[400];
  char line_bytes[512];
  struct text message = text_in(message_bytes, sizeof message_bytes);
  va_list arguments;
  va_start(arguments, format);
  text_format_list(&message, format, arguments);
  va_end(arguments);

  struct text line = text_in(line_bytes, sizeof line_bytes);
  text_format(&line, "==%u== heapward: ", os_process_id());
  text_add_printable(&line, message.bytes, message.length);
  line.bytes[line.length] = '\n';
  write_fully(STDERR_FILENO, line.bytes, line.length + 1);
}
