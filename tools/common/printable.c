#include "common/printable.h"

#include "common/must_have.h"

#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <wchar.h>

// Files are UTF-8 in every locale, which rules out mbrtowc.
uint32_t next_character(const char **text) {
  static const uint32_t smallest[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
  const uint8_t *bytes = (const uint8_t *)(*text)++;
  if (bytes[0] < 0x80) return bytes[0];
  if (bytes[0] < 0xc0 || bytes[0] >= 0xf8) return 0;

  size_t length = 2U + (bytes[0] >= 0xe0) + (bytes[0] >= 0xf0);
  uint32_t character = bytes[0] & (0x7fU >> length);
  for (size_t i = 1; i < length; i++) {
    if ((bytes[i] & 0xc0) != 0x80) return 0;
    character = character << 6 | (bytes[i] & 0x3fU);
  }
  bool surrogate = character >= 0xd800 && character <= 0xdfff;
  if (character < smallest[length] || character > 0x10ffff || surrogate) return 0;
  *text += length - 1;
  return character;
}

static bool is_printable(uint32_t character) {
  bool control = character < ' ' || (character >= 0x7f && character < 0xa0);
  bool moves_text =
      (character >= 0x2028 && character <= 0x202e) || (character >= 0x2066 && character <= 0x2069);
  bool barred_from_xml = character == 0xfffe || character == 0xffff;
  return !control && !moves_text && !barred_from_xml;
}

void copy_printable(char *to, size_t capacity, const char *from, size_t size) {
  char *raw = must_have(strndup(from, size));
  size_t length = 0;
  for (const char *next = raw; *next;) {
    const char *start = next;
    char piece[sizeof "\\xNN"] = "";
    if (is_printable(next_character(&next))) {
      memcpy(piece, start, (size_t)(next - start));
    } else {
      snprintf(piece, sizeof piece, "\\x%02x", (uint8_t)*start);
      next = start + 1;
    }
    if (length + strlen(piece) >= capacity) break;
    length = (size_t)(stpcpy(to + length, piece) - to);
  }
  to[length] = '\0';
  free(raw);
}

char *printable(const char *string) {
  size_t size = strlen(string);
  char *copy = must_have(malloc(PRINTABLE_SIZE(size)));
  copy_printable(copy, PRINTABLE_SIZE(size), string, size);
  return must_have(realloc(copy, strlen(copy) + 1));
}

int character_width(uint32_t character) {
  if (character < 0x7f) return character >= ' ';
  int width = wcwidth((wchar_t)character);
  return width < 0 ? 1 : width;
}

int text_width(const char *text) {
  int width = 0;
  while (*text) width += character_width(next_character(&text));
  return width;
}

size_t bytes_in_width(const char *text, int width) {
  const char *end = text;
  for (const char *next = text; *next; end = next) {
    width -= character_width(next_character(&next));
    if (width < 0) break;
  }
  return (size_t)(end - text);
}
