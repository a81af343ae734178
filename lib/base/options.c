#include "base/options.h"

#include "base/anchor.h"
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

enum { LONGEST_NAME = 40, MESSAGE_BYTES = 256, SHOWN_BYTES = 60, MOST_TYPOS = 2 };

static const char truth_values[] = "0|1|no|yes|off|on|false|true";

struct options options;
INSPECTED(options, options);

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

static bool is_blank(char letter) { return letter == ' ' || (letter >= '\t' && letter <= '\r'); }
static bool is_digit(char letter) { return letter >= '0' && letter <= '9'; }
static bool is_quote(char letter) { return letter == '\'' || letter == '"'; }

static bool is_separator(char letter) {
  return letter == ':' || letter == ',' || letter == ';' || is_blank(letter);
}

static bool is_in_site_id(char letter) { return letter != '+' && !is_separator(letter); }
static bool is_between_site_ids(char letter) { return !is_in_site_id(letter); }

static struct word take_while(struct word *rest, bool (*belongs)(char)) {
  struct word head = {rest->start, 0};
  while (head.length < rest->length && belongs(rest->start[head.length])) head.length++;
  *rest = (struct word){rest->start + head.length, rest->length - head.length};
  return head;
}

static struct word trimmed(struct word word) {
  take_while(&word, is_blank);
  while (word.length > 0 && is_blank(word.start[word.length - 1])) word.length--;
  return word;
}

static bool holds(struct word word, char letter) {
  return take_until(&(struct word){word.start, word.length}, letter).length < word.length;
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

// A fraction needs a unit. One of three digits could be a group of thousands, unless it follows 0.
static bool parse_size(struct word word, size_t *size) {
  enum { GROUP = 3, LONGEST_FRACTION = 6 };
  word = trimmed(word);
  uint64_t whole = 0, numerator = 0, denominator = 1;
  if (!parse_digits(take_while(&word, is_digit), 10, &whole)) return false;
  if (word.length > 0 && word.start[0] == '.') {
    take_until(&word, '.');
    struct word fraction = take_while(&word, is_digit);
    if (fraction.length > LONGEST_FRACTION || (fraction.length == GROUP && whole > 0) ||
        !parse_digits(fraction, 10, &numerator))
      return false;
    while (fraction.length-- > 0) denominator *= 10;
  }
  uint32_t index = 0;
  if (!parse_choice(trimmed(word), "|b|bytes|k|kb|kib|m|mb|mib|g|gb|gib|t|tb|tib", &index))
    return false;
  uint64_t unit = UINT64_C(1) << (index / 3 * 10);
  if ((unit == 1 && denominator > 1) || __builtin_mul_overflow(whole, unit, &whole)) return false;
  *size = whole + numerator * unit / denominator;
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

// Takes ID+ID+..., in which 0 is none. No option's name is an id, so any separator will do as well.
static bool parse_sites(struct word word, option_SITES *sites) {
  uint64_t id = 0;
  size_t count = 0;
  for (struct word rest = word; rest.length > 0; take_while(&rest, is_between_site_ids))
    if (!parse_hex(take_while(&rest, is_in_site_id), &id) || ++count > MOST_OPTION_SITES)
      return false;
  for (sites->count = 0; word.length > 0; take_while(&word, is_between_site_ids))
    if (parse_hex(take_while(&word, is_in_site_id), &id) && id) sites->ids[sites->count++] = id;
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
    if (!parse_choice(value, truth_values, &index)) return false;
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
      [TYPE_SIZE] = "a size such as 4096, 64K or 1.5G",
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

static bool looks_like_path(struct word word) { return holds(word, '/') || holds(word, '.'); }

static bool takes_path(const struct option_row *row) {
  return row->type == TYPE_PATH || row->type == TYPE_PATHS;
}

static bool takes_amount(const struct option_row *row) {
  return row->type == TYPE_NUMBER || row->type == TYPE_POWER || row->type == TYPE_SIZE ||
         row->type == TYPE_RANGE;
}

struct setting {
  struct word name;
  const struct option_row *row; // the one whose name is nearest
  size_t typos;                 // how far that is
  struct word value;            // `start` is NULL if there is none
  bool in_pieces;               // the value goes on after a separator
  bool quote_is_open;
};

struct scanner {
  const char *at;
  char outer_quote; // one that a file of variables has left around the settings, or 0
};

static bool separates(const struct scanner *scanner, char letter) {
  return is_separator(letter) || (letter && letter == scanner->outer_quote);
}

static const char *after_blanks(const char *at) {
  while (is_blank(*at)) at++;
  return at;
}

static struct word word_at(const struct scanner *scanner, const char *at, char also_ends) {
  struct word word = {at, 0};
  for (; *at && *at != also_ends && !separates(scanner, *at); at++) word.length++;
  return word;
}

static const char *end_of(struct word word) { return word.start + word.length; }

// It may have the dashes of a flag.
static struct setting setting_named(struct word name) {
  struct setting setting = {.name = name, .row = rows, .typos = SIZE_MAX};
  while (name.length > 0 && name.start[0] == '-') take_until(&name, '-');
  for (size_t i = 0; i < COUNT_OF(rows) && setting.typos > 0; i++) {
    struct word known = word_of(rows[i].name);
    size_t typos = same_word(name, known) ? 0 : edit_distance(name, known);
    if (typos < setting.typos) setting.row = &rows[i];
    setting.typos = min_size(typos, setting.typos);
  }
  return setting;
}

static bool starts_setting(const struct scanner *scanner, const char *at) {
  struct word name = word_at(scanner, at, '=');
  return *after_blanks(end_of(name)) == '=' || setting_named(name).typos == 0;
}

static bool is_a_choice(const struct option_row *row, struct word word) {
  uint32_t index = 0;
  uint64_t id = 0;
  if (row->type == TYPE_SITES) return parse_hex(take_until(&word, '+'), &id);
  if (row->type == TYPE_FLAG) return parse_choice(word, truth_values, &index);
  return row->type == TYPE_CHOICE && parse_choice(word, row->values, &index);
}

// The word after the separators at `scanner->at` if it belongs to this option, rather than being a
// setting, however misspelt. Else it is empty.
static struct word next_piece(const struct scanner *scanner, const struct option_row *row) {
  const char *at = scanner->at;
  while (is_separator(*at)) at++;
  struct word word = word_at(scanner, at, '\0');
  if (word.length == 0 || starts_setting(scanner, at)) return (struct word){at, 0};
  bool is_stray_word = at == after_blanks(scanner->at) && setting_named(word).typos > MOST_TYPOS;
  bool belongs = takes_path(row)     ? looks_like_path(word)
                 : takes_amount(row) ? is_digit(*at) || is_stray_word
                                     : is_a_choice(row, word);
  return (struct word){at, belongs ? word.length : 0};
}

// In a path, ';' is a letter like any other unless a setting follows.
static struct word first_piece(const struct scanner *scanner, const struct option_row *row) {
  struct word word = word_at(scanner, scanner->at, '\0');
  while (takes_path(row) && *end_of(word) == ';' && !starts_setting(scanner, end_of(word) + 1)) {
    struct word more = word_at(scanner, end_of(word) + 1, '\0');
    if (more.length == 0) break;
    word.length += 1 + more.length;
  }
  return word;
}

// With a quote left open, the value ends as if it had none, and spares the settings after it.
static void take_value(struct scanner *scanner, struct setting *setting) {
  const char *start = scanner->at, *end = start + 1;
  bool quoted = is_quote(*start);
  while (quoted && *end && *end != *start) end++;
  if (quoted && *end) {
    setting->value = (struct word){start + 1, (size_t)(end - start - 1)};
    scanner->at = end + 1;
    return;
  }
  setting->quote_is_open = quoted && *start != scanner->outer_quote;
  for (struct word piece = first_piece(scanner, setting->row);; setting->in_pieces = true) {
    scanner->at = end_of(piece);
    setting->value = (struct word){start, (size_t)(scanner->at - start)};
    if (setting->value.length == 0 || (piece = next_piece(scanner, setting->row)).length == 0)
      return;
  }
}

static struct setting take_setting(struct scanner *scanner) {
  struct setting setting = setting_named(word_at(scanner, scanner->at, '='));
  scanner->at = end_of(setting.name);
  const char *equals = after_blanks(scanner->at);
  if (*equals == '=') {
    const char *value = after_blanks(equals + 1);
    scanner->at = value > equals + 1 && starts_setting(scanner, value) ? equals + 1 : value;
    take_value(scanner, &setting);
  } else if (setting.typos == 0) {
    struct word piece = next_piece(scanner, setting.row);
    if (piece.length == 0) return setting;
    scanner->at = piece.start;
    take_value(scanner, &setting);
  }
  return setting;
}

// As in 1,5G, 1 000 and 1.000K.
static bool has_split_digits(struct word word) {
  for (size_t i = 1; i + 1 < word.length; i++) {
    struct word rest = {word.start + i + 1, word.length - i - 1};
    size_t digits = is_digit(word.start[i - 1]) ? take_while(&rest, is_digit).length : 0;
    if (word.start[i] == '.' ? digits == 3 : digits > 0 && is_separator(word.start[i])) return true;
  }
  return false;
}

static void explain_refusal(struct text *message, const struct setting *setting) {
  const struct option_row *row = setting->row;
  struct word name = setting->name, value = setting->value;
  if (setting->quote_is_open) {
    text_format(message, "the value of option '%.*s' has no closing quote", shown(name),
                name.start);
  } else if (setting->typos > 0 && looks_like_path(name)) {
    text_format(message, "stray '%.*s'; put quotes around a path with ':', ',' or spaces",
                shown(name), name.start);
  } else if (setting->typos > 0) {
    text_format(message, "unknown option '%.*s'; did you mean '%s'?", shown(name), name.start,
                row->name);
  } else if (!value.start) {
    text_format(message, "no value for option '%s': expected ", row->name);
    add_expectation(message, row, value);
  } else {
    text_format(message, "bad value '%.*s' for option '%s': ", shown(value), value.start,
                row->name);
    if (takes_path(row) && setting->in_pieces) {
      text_add(message, "it could be one path or several; put quotes around a path with ':', ',' "
                        "or spaces");
      if (row->type == TYPE_PATHS) text_add(message, ", or repeat the option");
      return;
    }
    if (takes_amount(row) && has_split_digits(value))
      text_add(message, "the mark between its digits could mean a fraction or thousands; ");
    text_add(message, "expected ");
    add_expectation(message, row, value);
  }
}

// A bare name turns a flag on.
static bool apply(struct options *into, struct setting setting) {
  if (!setting.value.start && setting.row->type == TYPE_FLAG) setting.value = word_of("1");
  if (setting.typos > 0 || setting.quote_is_open || !setting.value.start) return false;
  return !(setting.in_pieces && takes_path(setting.row)) &&
         parse_value(into, setting.row, setting.value);
}

bool options_parse(struct options *into, const char *settings, option_complaint *complain) {
  bool clean = true;
  for (struct scanner scanner = {settings, '\0'}; *scanner.at;) {
    if (is_separator(*scanner.at) || is_quote(*scanner.at)) {
      char letter = *scanner.at++;
      if (is_quote(letter)) scanner.outer_quote = (char)(scanner.outer_quote ? '\0' : letter);
      continue;
    }
    struct setting setting = take_setting(&scanner);
    if (apply(into, setting)) continue;
    char bytes[MESSAGE_BYTES];
    struct text message = text_in(bytes, sizeof bytes);
    explain_refusal(&message, &setting);
    complain(bytes);
    clean = false;
  }
  return clean;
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
    text_add(&help, "HEAPWARD_OPTIONS takes these, separated by ':', ',', ';' or spaces:\n");
    options_describe(&help);
    write_fully(STDERR_FILENO, help.bytes, help.length);
  }
  if (os_page_size <= _Alignof(struct options))
    OS_CALL(SYS_mprotect, &options, sizeof options, PROT_READ);
}
