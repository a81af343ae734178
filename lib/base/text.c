#include "base/text.h"

#include "base/os.h"

#include <errno.h>
#include <sys/syscall.h>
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

size_t utf8_sequence_length(const char *string, size_t length) {
  static const uint32_t smallest[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
  const uint8_t *bytes = (const uint8_t *)string;
  if (length == 0 || bytes[0] < 0x80) return length > 0;
  size_t count = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;
  if (bytes[0] < 0xc0 || bytes[0] >= 0xf8 || count > length) return 0;
  uint32_t code = bytes[0] & (0x7fU >> count);
  for (size_t i = 1; i < count; i++) {
    if ((bytes[i] & 0xc0) != 0x80) return 0;
    code = code << 6 | (bytes[i] & 0x3fU);
  }
  bool surrogate = code >= 0xd800 && code <= 0xdfff;
  return code >= smallest[count] && code <= 0x10ffff && !surrogate ? count : 0;
}

void text_add_printable(struct text *text, const char *string, size_t length) {
  for (size_t at = 0; at < length;) {
    uint8_t first = (uint8_t)string[at];
    size_t count = utf8_sequence_length(string + at, length - at);
    bool c1_control = count == 2 && first == 0xc2 && (uint8_t)string[at + 1] < 0xa0;
    if (count == 0 || first < ' ' || first == 0x7f || c1_control) {
      text_format(text, "\\x%02x", first);
      at++;
    } else {
      for (; count > 0; count--) text_add_char(text, string[at++]);
    }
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
