#include "report/suppress/plain_text.h"

#include "base/utf8.h"

struct encoding {
  size_t unit_bytes;
  bool big_endian;
};

// The mark, or else the zero bytes of a first character that is ASCII.
static struct encoding detect_encoding(const uint8_t *bytes, size_t size) {
  if (size >= 4 && !bytes[0] && !bytes[1]) return (struct encoding){4, true};
  if (size >= 4 && !bytes[2] && !bytes[3]) return (struct encoding){4, false};
  if (size >= 2 && (!bytes[0] || (bytes[0] == 0xfe && bytes[1] == 0xff)))
    return (struct encoding){2, true};
  if (size >= 2 && (!bytes[1] || (bytes[0] == 0xff && bytes[1] == 0xfe)))
    return (struct encoding){2, false};
  return (struct encoding){1, false};
}

static uint32_t unit_at(const uint8_t *bytes, struct encoding encoding) {
  uint32_t unit = 0;
  for (size_t i = 0; i < encoding.unit_bytes; i++)
    unit = unit << 8 | bytes[encoding.big_endian ? i : encoding.unit_bytes - 1 - i];
  return unit;
}

// Sets `code` and returns how many bytes it took. What is not a character gives 0.
static size_t decode_one(const uint8_t *bytes, size_t size, struct encoding encoding,
                         uint32_t *code) {
  *code = 0;
  if (size < encoding.unit_bytes) return size;
  if (encoding.unit_bytes == 1) {
    struct utf8_character next = utf8_decode((const char *)bytes, size);
    *code = next.code;
    return max_size(next.length, 1);
  }
  uint32_t unit = unit_at(bytes, encoding);
  uint32_t low = encoding.unit_bytes == 2 && size >= 4 ? unit_at(bytes + 2, encoding) : 0;
  if (unit >> 10 == 0xd800 >> 10 && low >> 10 == 0xdc00 >> 10) {
    *code = 0x10000 + ((unit & 0x3ff) << 10 | (low & 0x3ff));
    return 4;
  }
  if (unit <= 0x10ffff && unit >> 11 != 0xd800 >> 11) *code = unit;
  return encoding.unit_bytes;
}

// Undoes what word processors and input methods make of plain characters.
static uint32_t plain_form(uint32_t code) {
  if (code == '\t' || code == '\f' || code == 0x1a || code == 0xa0 || code == 0x202f ||
      code == 0x3000 || (code >= 0x2000 && code <= 0x200a))
    return ' ';
  if (code >= 0x2010 && code <= 0x2014) return '-';
  if (code == 0x2018 || code == 0x2019) return '\'';
  if (code == 0x201c || code == 0x201d) return '"';
  if (code >= 0xff01 && code <= 0xff5e) return code - 0xff01 + '!';
  return code == '\r' || code == 0x85 || code == 0x2028 ? '\n' : code;
}

static void add_utf8(struct text *text, uint32_t code) {
  unsigned trailing = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
  text_add_char(text, (char)(trailing ? 0xff80U >> trailing | code >> 6 * trailing : code));
  while (trailing-- > 0) text_add_char(text, (char)(0x80 | (code >> 6 * trailing & 0x3f)));
}

void plain_text_from(const uint8_t *bytes, size_t size, struct text *text) {
  struct encoding encoding = detect_encoding(bytes, size);
  uint32_t code = 0;
  for (size_t at = 0; at < size;) {
    uint32_t previous = code;
    at += decode_one(bytes + at, size - at, encoding, &code);
    bool invisible = code == 0xfeff || code == 0x200b;
    if (code == 0)
      text_add_char(text, (char)NOT_TEXT);
    else if (!invisible && !(code == '\n' && previous == '\r'))
      add_utf8(text, plain_form(code));
  }
  text_add_char(text, '\n');
}
