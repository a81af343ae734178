#include "snapshot/printable.h"

#include "base/utf8.h"
#include "snapshot/array.h"

#include <stdio.h>
#include <string.h>

void copy_printable(char *to, size_t capacity, const char *from, size_t size) {
  size_t length = 0;
  for (const char *end = from + strnlen(from, size); from < end;) {
    struct utf8_character character = utf8_decode(from, (size_t)(end - from));
    char piece[sizeof "\\xNN"] = "";
    if (utf8_is_printable(character.code)) {
      memcpy(piece, from, character.length);
      from += character.length;
    } else {
      snprintf(piece, sizeof piece, "\\x%02x", (uint8_t)*from++);
    }
    if (length + strlen(piece) >= capacity) break;
    length = (size_t)(stpcpy(to + length, piece) - to);
  }
  to[length] = '\0';
}

char *printable(const char *string) {
  size_t size = strlen(string);
  char *copy = must_have(malloc(PRINTABLE_SIZE(size)));
  copy_printable(copy, PRINTABLE_SIZE(size), string, size);
  return must_have(realloc(copy, strlen(copy) + 1));
}
