// This runs at start-up, before libc's string functions can be called.
#include "report/suppression_file.h"

#include "report/kinds.h"

enum {
  EVERY_KIND = (1 << ERROR_KINDS) - 1,
  EVERY_TARGET = TARGET_FUNCTION | TARGET_MODULE | TARGET_FILE,
  NOT_TEXT = 0xff, // stands for NUL and for undecodable units, and is never valid in UTF-8
  MESSAGE_BYTES = 320,
  SHOWN_BYTES = 40,
};

struct encoding {
  size_t unit_bytes;
  bool big_endian;
};

struct span {
  char *start, *end;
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
    size_t count = utf8_sequence_length((const char *)bytes, size);
    if (count > 0) *code = count == 1 ? bytes[0] : bytes[0] & (0x7fU >> count);
    for (size_t i = 1; i < count; i++) *code = *code << 6 | (bytes[i] & 0x3fU);
    return max_size(count, 1);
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

// To UTF-8 in which every line ends with '\n'.
static void decode(const uint8_t *bytes, size_t size, struct text *text) {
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

static struct span trimmed(struct span span) {
  while (span.start < span.end && span.start[0] == ' ') span.start++;
  while (span.start < span.end && span.end[-1] == ' ') span.end--;
  return span;
}

// C++ has a '#' in the names of lambdas, but never after a space.
static struct span without_comment(struct span line) {
  for (char *at = line.start; at < line.end; at++)
    if (*at == '#' && (at == line.start || at[-1] == ' ')) line.end = at;
  return trimmed(line);
}

static struct span unquoted(struct span span) {
  if (span.end - span.start >= 2 && (span.start[0] == '"' || span.start[0] == '\'') &&
      span.end[-1] == span.start[0])
    return trimmed((struct span){span.start + 1, span.end - 1});
  return span;
}

// Removes the first word from `rest`, with the spaces and the one colon that may follow it.
static struct span take_word(struct span *rest, bool *had_colon) {
  struct span word = {rest->start, rest->start};
  while (word.end < rest->end && *word.end != ':' && *word.end != ' ') word.end++;
  *rest = trimmed((struct span){word.end, rest->end});
  *had_colon = rest->start < rest->end && *rest->start == ':';
  if (*had_colon) *rest = trimmed((struct span){rest->start + 1, rest->end});
  return word;
}

static bool is_word(struct span word, const char *known) {
  for (; word.start < word.end; word.start++, known++)
    if ((*word.start == '_' ? '-' : lower_case(*word.start)) != *known) return false;
  return *known == '\0';
}

static uint16_t kinds_named(struct span word) {
  if (is_word(word, "*")) return EVERY_KIND;
  if (is_word(word, "leak")) return 1 << ERROR_LEAK;
  for (unsigned kind = 0; kind < ERROR_KINDS; kind++)
    if (is_word(word, kind_names[kind])) return (uint16_t)(1 << kind);
  return 0;
}

// Removes a leading "function:", "module:" or "file:". Two colons belong to a C++ name.
static uint16_t take_targets(struct span *pattern) {
  struct span rest = *pattern;
  bool had_colon = false;
  struct span word = take_word(&rest, &had_colon);
  if (!had_colon || (rest.start < rest.end && *rest.start == ':')) return EVERY_TARGET;
  uint16_t targets = 0;
  if (is_word(word, "function") || is_word(word, "fun")) targets = TARGET_FUNCTION;
  if (is_word(word, "module") || is_word(word, "obj")) targets = TARGET_MODULE;
  if (is_word(word, "file") || is_word(word, "src")) targets = TARGET_FILE;
  *pattern = rest;
  return targets;
}

static bool is_text(struct span line) {
  for (const char *at = line.start; at < line.end; at++)
    if ((uint8_t)*at == NOT_TEXT || (uint8_t)*at < ' ') return false;
  return true;
}

// Leaves `problem` empty if the line is good.
static struct suppression parse_line(struct span line, struct text *problem) {
  bool had_colon = false;
  struct span pattern = unquoted(line);
  struct span kind = take_word(&pattern, &had_colon);
  struct suppression suppression = {.kinds = kinds_named(kind), .targets = take_targets(&pattern)};
  pattern = unquoted(pattern);
  if (!is_text(line)) {
    text_add(problem, "it is not valid text; save the file as UTF-8");
  } else if (!suppression.kinds) {
    text_format(problem, "unknown kind '%.*s'; write KIND:PATTERN, where KIND is *",
                (int)min_size((size_t)(kind.end - kind.start), SHOWN_BYTES), kind.start);
    for (unsigned i = 0; i < ERROR_KINDS; i++) text_format(problem, ", %s", kind_names[i]);
  } else if (!suppression.targets) {
    text_add(problem, "only function:, module: or file: may come before the pattern");
  } else if (pattern.start == pattern.end) {
    text_add(problem, "no pattern; write KIND:PATTERN, with a function, a module or *");
  }
  *pattern.end = '\0';
  suppression.pattern = pattern.start;
  return suppression;
}

void suppression_file_parse(const uint8_t *bytes, size_t size, char *scratch,
                            const struct suppression_reader *reader) {
  struct text text = text_in(scratch, suppression_scratch_bytes(size));
  decode(bytes, size, &text);
  char *start = text.bytes;
  unsigned number = 0;
  for (char *at = start; at < text.bytes + text.length; at++) {
    if (*at != '\n') continue;
    struct span line = without_comment((struct span){start, at});
    start = at + 1;
    number++;
    if (line.start == line.end) continue;
    char problem_bytes[MESSAGE_BYTES];
    struct text problem = text_in(problem_bytes, sizeof problem_bytes);
    struct suppression suppression = parse_line(line, &problem);
    if (problem.length > 0)
      reader->complain(number, problem.bytes);
    else
      reader->accept(suppression);
  }
}
