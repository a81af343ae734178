#include "base/options.h"

#include "base/os/os.h"

#include <sys/mman.h>
#include <unistd.h>

enum option_type {
  TYPE_FLAG,
  TYPE_CHOICE,
  TYPE_NUMBER,
  TYPE_POWER,
  TYPE_SIZE,
  TYPE_HEX,
  TYPE_SITES,
  TYPE_PATH,
  TYPE_PATHS,
  TYPE_RANGE
};

struct option_row {
  const char *name;
  enum option_type type;
  size_t offset;
  const char *initial;
  const char *values;
  const char *help;
};

static const struct option_row rows[] = {
#define OPTION_ROW(name, type, initial, values, help)                                              \
  {#name, TYPE_##type, offsetof(struct options, name), initial, values, help},
    OPTION_LIST(OPTION_ROW)
#undef OPTION_ROW
};

// Part of a longer string.
struct word {
  const char *start;
  size_t length;
};

enum { LONGEST_NAME = 40, MESSAGE_BYTES = 256, SHOWN_BYTES = 60 };

struct options options;

// The string functions are among those that we replace, and cannot be called this early.
static struct word word_of(const char *string) {
  struct word word = {string, 0};
  while (load_relaxed(&string[word.length])) word.length++;
  return word;
}

// Removes and returns what precedes the first `separator`, or everything.
static struct word take_until(struct word *rest, char separator) {
  struct word head = {rest->start, 0};
  while (head.length < rest->length && rest->start[head.length] != separator) head.length++;
  size_t used = min_size(head.length + 1, rest->length);
  *rest = (struct word){rest->start + used, rest->length - used};
  return head;
}

static char folded(char letter) { return (char)(letter == '-' ? '_' : lower_case(letter)); }

static bool same_word(struct word a, struct word b) {
  if (a.length != b.length) return false;
  for (size_t i = 0; i < a.length; i++)
    if (folded(a.start[i]) != folded(b.start[i])) return false;
  return true;
}

static size_t edit_distance(struct word typed, struct word known) {
  size_t row[LONGEST_NAME + 1] = {0};
  for (size_t j = 0; j <= known.length; j++) row[j] = j;
  for (size_t i = 0; i < typed.length; i++) {
    size_t diagonal = row[0]++;
    for (size_t j = 1; j <= known.length; j++) {
      size_t replaced = diagonal + (folded(typed.start[i]) != known.start[j - 1]);
      diagonal = row[j];
      row[j] = min_size(replaced, min_size(row[j], row[j - 1]) + 1);
    }
  }
  return row[known.length];
}

static bool parse_digits(struct word word, unsigned base, uint64_t *value) {
  *value = 0;
  for (size_t i = 0; i < word.length; i++) {
    char letter = folded(word.start[i]);
    unsigned digit = base;
    if (letter >= '0' && letter <= '9') digit = (unsigned)(letter - '0');
    if (letter >= 'a' && letter <= 'f') digit = (unsigned)(letter - 'a' + 10);
    if (digit >= base || __builtin_mul_overflow(*value, base, value) ||
        __builtin_add_overflow(*value, digit, value))
      return false;
  }
  return word.length > 0;
}

static bool parse_choice(struct word word, const char *choices, uint32_t *index) {
  struct word rest = word_of(choices);
  for (uint32_t i = 0; rest.length > 0; i++) {
    if (same_word(word, take_until(&rest, '|'))) {
      *index = i;
      return true;
    }
  }
  return false;
}

static bool parse_size(struct word word, size_t *size) {
  struct word number = {word.start, 0};
  while (number.length < word.length && word.start[number.length] >= '0' &&
         word.start[number.length] <= '9')
    number.length++;
  struct word suffix = {word.start + number.length, word.length - number.length};
  uint32_t unit = 0;
  uint64_t value;
  if (!parse_digits(number, 10, &value)) return false;
  if (!parse_choice(suffix, "|b|b|k|kb|kib|m|mb|mib|g|gb|gib|t|tb|tib", &unit)) return false;
  if (__builtin_mul_overflow(value, UINT64_C(1) << (unit / 3 * 10), &value)) return false;
  *size = value;
  return true;
}

static bool parse_number(struct word word, const struct option_row *row, uint32_t *number) {
  struct word range = word_of(row->values);
  uint64_t low = 0;
  uint64_t high = 0;
  uint64_t value = 0;
  parse_digits(take_until(&range, '-'), 10, &low);
  parse_digits(range, 10, &high);
  if (!parse_digits(word, 10, &value) || value < low || value > high) return false;
  if (row->type == TYPE_POWER && !is_power_of_two(value)) return false;
  *number = (uint32_t)value;
  return true;
}

// Takes N, MIN-MAX and MIN-.
static bool parse_range(struct word word, option_RANGE *range) {
  option_RANGE parsed = {.given = word.length > 0, .max = SIZE_MAX};
  struct word high = word;
  struct word low = take_until(&high, '-');
  if (low.length == word.length) high = low;
  if (parsed.given && !parse_size(low, &parsed.min)) return false;
  if (high.length > 0 && !parse_size(high, &parsed.max)) return false;
  if (parsed.min > parsed.max) return false;
  *range = parsed;
  return true;
}

static bool parse_hex(struct word word, uint64_t *field) {
  uint64_t value = 0;
  if (word.length > 2 && same_word((struct word){word.start, 2}, word_of("0x")))
    word = (struct word){word.start + 2, word.length - 2};
  if (word.length > 0 && !parse_digits(word, 16, &value)) return false;
  *field = value;
  return true;
}

// Takes ID+ID+..., in which 0 is none.
static bool parse_sites(struct word word, option_SITES *sites) {
  uint64_t id = 0;
  size_t count = 0;
  for (struct word rest = word; rest.length > 0;)
    if (!parse_hex(take_until(&rest, '+'), &id) || ++count > MOST_OPTION_SITES) return false;
  for (sites->count = 0; word.length > 0;)
    if (parse_hex(take_until(&word, '+'), &id) && id) sites->ids[sites->count++] = id;
  return true;
}

static bool parse_path(struct word word, option_PATH field) {
  if (word.length >= OPTION_PATH_BYTES) return false;
  struct text path = text_in(field, OPTION_PATH_BYTES);
  text_format(&path, "%.*s", (int)word.length, word.start);
  return true;
}

static bool parse_paths(struct word word, option_PATHS *list) {
  if (word.length == 0) {
    list->count = 0;
    return true;
  }
  if (list->count == MOST_OPTION_PATHS || !parse_path(word, list->paths[list->count])) return false;
  list->count++;
  return true;
}

// Leaves the field alone if the value is bad.
static bool parse_value(struct options *into, const struct option_row *row, struct word value) {
  void *field = (char *)into + row->offset;
  uint32_t index = 0;
  switch (row->type) {
  case TYPE_FLAG:
    if (!parse_choice(value, "0|1|no|yes|off|on|false|true", &index)) return false;
    *(bool *)field = index % 2;
    return true;
  case TYPE_CHOICE: return parse_choice(value, row->values, field);
  case TYPE_NUMBER:
  case TYPE_POWER: return parse_number(value, row, field);
  case TYPE_SIZE: return parse_size(value, field);
  case TYPE_HEX: return parse_hex(value, field);
  case TYPE_SITES: return parse_sites(value, field);
  case TYPE_RANGE: return parse_range(value, field);
  case TYPE_PATH: return parse_path(value, field);
  case TYPE_PATHS: return parse_paths(value, field);
  }
  return false;
}

static void add_expectation(struct text *message, const struct option_row *row, struct word value) {
  static const char *const expected[] = {
      [TYPE_FLAG] = "0 or 1",
      [TYPE_CHOICE] = "one of ",
      [TYPE_NUMBER] = "a number in ",
      [TYPE_POWER] = "a power of two in ",
      [TYPE_SIZE] = "a size such as 4096, 64K or 16M",
      [TYPE_HEX] = "the hexadecimal id from a report",
      [TYPE_SITES] = "the hexadecimal id from a report, or up to 64 joined by +",
      [TYPE_PATH] = "a path shorter than 1024 bytes",
      [TYPE_PATHS] = "a path shorter than 1024 bytes, and 16 of them at most",
      [TYPE_RANGE] = "MIN-MAX, such as 100-4K",
  };
  text_add(message, expected[row->type]);
  if (row->type == TYPE_CHOICE || row->type == TYPE_NUMBER || row->type == TYPE_POWER)
    text_add(message, row->values);
  if (row->type != TYPE_CHOICE) return;

  struct word rest = word_of(row->values);
  struct word nearest = take_until(&rest, '|');
  while (rest.length > 0) {
    struct word choice = take_until(&rest, '|');
    if (edit_distance(value, choice) < edit_distance(value, nearest)) nearest = choice;
  }
  text_format(message, "; did you mean %s=%.*s?", row->name, (int)nearest.length, nearest.start);
}

static int shown(struct word word) { return (int)min_size(word.length, SHOWN_BYTES); }

static bool looks_like_path(struct word word) {
  for (size_t i = 0; i < word.length; i++)
    if (word.start[i] == '/' || word.start[i] == '.') return true;
  return false;
}

// `value.start` is NULL for a bare name, which turns a flag on.
static bool apply(struct options *into, struct word name, struct word value,
                  option_complaint *complain) {
  const struct option_row *row = NULL;
  size_t distance = SIZE_MAX;
  for (size_t i = 0; i < COUNT_OF(rows) && distance > 0; i++) {
    size_t candidate = edit_distance(name, word_of(rows[i].name));
    if (candidate < distance) row = &rows[i];
    distance = min_size(candidate, distance);
  }
  if (!row) return false;
  if (!value.start && row->type == TYPE_FLAG) value = word_of("1");
  if (distance == 0 && value.start && parse_value(into, row, value)) return true;

  char bytes[MESSAGE_BYTES];
  struct text message = text_in(bytes, sizeof bytes);
  if (distance > 0 && looks_like_path(name)) {
    text_format(&message, "stray '%.*s'; put quotes around a path with ':', ',' or spaces",
                shown(name), name.start);
  } else if (distance > 0) {
    text_format(&message, "unknown option '%.*s'; did you mean '%s'?", shown(name), name.start,
                row->name);
  } else {
    if (value.start)
      text_format(&message, "bad value '%.*s' for option '%s': expected ", shown(value),
                  value.start, row->name);
    else
      text_format(&message, "no value for option '%s': expected ", row->name);
    add_expectation(&message, row, value);
  }
  complain(bytes);
  return false;
}

static bool is_separator(char letter) {
  return letter == ':' || letter == ',' || letter == ' ' || (letter >= '\t' && letter <= '\r');
}

// False if a quote is left open. The value then ends as if it had none, and spares the settings
// after it.
static bool take_value(const char **cursor, struct word *value) {
  const char *start = *cursor;
  bool quoted = *start == '\'' || *start == '"';
  const char *end = start + quoted;
  while (quoted && *end && *end != *start) end++;
  if (quoted && *end) {
    *value = (struct word){start + 1, (size_t)(end - start - 1)};
    *cursor = end + 1;
    return true;
  }
  for (end = start; *end && !is_separator(*end);) end++;
  *value = (struct word){start, (size_t)(end - start)};
  *cursor = end;
  return !quoted;
}

static void complain_of_quote(struct word name, option_complaint *complain) {
  char bytes[MESSAGE_BYTES];
  struct text message = text_in(bytes, sizeof bytes);
  text_format(&message, "the value of option '%.*s' has no closing quote", shown(name), name.start);
  complain(bytes);
}

bool options_parse(struct options *into, const char *settings, option_complaint *complain) {
  bool clean = true;
  const char *at = settings;
  for (;;) {
    while (is_separator(*at)) at++;
    if (!*at) return clean;
    struct word name = {at, 0};
    struct word value = {NULL, 0};
    for (; *at && *at != '=' && !is_separator(*at); at++) name.length++;
    bool closed = true;
    if (*at == '=') {
      at++;
      closed = take_value(&at, &value);
    }
    if (!closed) complain_of_quote(name, complain);
    if (!closed || !apply(into, name, value, complain)) clean = false;
  }
}

void options_set_defaults(struct options *into) {
  for (size_t i = 0; i < COUNT_OF(rows); i++) parse_value(into, &rows[i], word_of(rows[i].initial));
}

void options_describe(struct text *out) {
  for (size_t i = 0; i < COUNT_OF(rows); i++) {
    text_format(out, "  %s=%s\n      %s", rows[i].name, rows[i].values, rows[i].help);
    if (rows[i].initial[0]) text_format(out, " (default %s)", rows[i].initial);
    text_add_char(out, '\n');
  }
}

bool options_anchor_path(option_PATH path) {
  if (path[0] == '\0' || path[0] == '/') return true;
  option_PATH directory = "";
  if (os_failed(OS_CALL(SYS_getcwd, directory, sizeof directory)) || directory[0] != '/')
    return false;
  option_PATH bytes;
  struct text whole = text_in(bytes, sizeof bytes);
  for (const char *at = directory; *at; at++) text_format(&whole, *at == '%' ? "%%%c" : "%c", *at);
  text_format(&whole, directory[1] ? "/%s" : "%s", path);
  if (whole.length + 1 == whole.capacity) return false;
  struct text result = text_in(path, OPTION_PATH_BYTES);
  text_add(&result, whole.bytes);
  return true;
}

void options_expand_path(struct text *out, const char *path) {
  for (const char *at = path; *at; at++) {
    if (at[0] == '%' && at[1] == 'p') {
      text_format(out, "%u", os_process_id());
      at++;
    } else {
      text_add_char(out, *at);
      if (at[0] == '%' && at[1] == '%') at++;
    }
  }
}

static void warn_of_option(const char *message) { warn("WARNING: HEAPWARD_OPTIONS: %s", message); }

void options_init(const char *settings) {
  options_set_defaults(&options);
  if (settings) options_parse(&options, settings, warn_of_option);
  for (size_t i = 0; i < COUNT_OF(rows); i++)
    if (rows[i].type == TYPE_PATH) options_anchor_path((char *)&options + rows[i].offset);
  for (size_t i = 0; i < options.suppressions.count; i++)
    options_anchor_path(options.suppressions.paths[i]);
  if (options.help) {
    static char bytes[8 * KiB];
    struct text help = text_in(bytes, sizeof bytes);
    text_add(&help, "HEAPWARD_OPTIONS takes these, separated by ':', ',' or spaces:\n");
    options_describe(&help);
    write_fully(STDERR_FILENO, help.bytes, help.length);
  }
  if (os_page_size <= _Alignof(struct options))
    OS_CALL(SYS_mprotect, &options, sizeof options, PROT_READ);
}
