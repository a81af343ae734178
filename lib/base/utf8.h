// UTF-8 in every locale, for the library and the tools alike.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct utf8_character {
  uint32_t code;
  size_t length; // 0 if the bytes are not valid
};

// Reads no further than `available` bytes, nor past a NUL.
static inline struct utf8_character utf8_decode(const char *string, size_t available) {
  static const uint32_t smallest[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
  const struct utf8_character invalid = {0, 0};
  const uint8_t *bytes = (const uint8_t *)string;
  if (available == 0) return invalid;
  if (bytes[0] < 0x80) return (struct utf8_character){bytes[0], 1};

  size_t length = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;
  if (bytes[0] < 0xc0 || bytes[0] >= 0xf8 || length > available) return invalid;
  uint32_t code = bytes[0] & (0x7fU >> length);
  for (size_t i = 1; i < length; i++) {
    if ((bytes[i] & 0xc0) != 0x80) return invalid;
    code = code << 6 | (bytes[i] & 0x3fU);
  }
  bool surrogate = code >= 0xd800 && code <= 0xdfff;
  if (code < smallest[length] || code > 0x10ffff || surrogate) return invalid;
  return (struct utf8_character){code, length};
}

// Whether a terminal, a browser and an XML parser would all take it as plain text.
static inline bool utf8_is_printable(uint32_t code) {
  bool control = code < ' ' || (code >= 0x7f && code < 0xa0);
  bool moves_text = (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
  bool barred_from_xml = code == 0xfffe || code == 0xffff;
  return !control && !moves_text && !barred_from_xml;
}
