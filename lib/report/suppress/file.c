// This runs at start-up, before libc's string functions can be called.
#include "report/suppress/file.h"

#include "report/suppress/pattern.h"
#include "report/suppress/plain_text.h"

enum {
  EVERY_KIND = (1 << ERROR_KINDS) - 1,
  EVERY_TARGET = TARGET_FUNCTION | TARGET_MODULE | TARGET_FILE,

  MESSAGE_BYTES = 400,
  SHOWN_BYTES = 40,
};

struct span {
  char *start, *end;
};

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

static uint32_t kinds_named(struct span word) {
  if (is_word(word, "*")) return EVERY_KIND;
  if (is_word(word, "leak")) return 1 << ERROR_LEAK;
  struct span after_function = word;
  while (after_function.start < word.end && *after_function.start++ != '-') continue;
  if (is_word(after_function, kind_names[ERROR_OVERLAP])) return 1 << ERROR_OVERLAP;
  for (unsigned kind = 0; kind < ERROR_KINDS; kind++)
    if (is_word(word, kind_names[kind])) return 1U << kind;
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

#define KIND(name) (1U << ERROR_##name)
#define ACCESS_KINDS (KIND(OVERFLOW) | KIND(UNDERFLOW) | KIND(USE_AFTER_FREE) | KIND(WILD_ACCESS))

// Each is the start of one or more of Memcheck's kinds. Its others have no counterpart.
static const struct valgrind_kind {
  const char *start, *example;
  uint32_t kinds;
  uint8_t scopes;
} valgrind_kinds[] = {
    {"Addr", "Addr1", ACCESS_KINDS, SCOPE_INSTRUCTION | SCOPE_CALL},
    {"Free", "Free",
     KIND(DOUBLE_FREE) | KIND(INVALID_FREE) | KIND(FAMILY_MISMATCH) | KIND(SIZE_MISMATCH),
     SCOPE_CALL},
    {"Overlap", "Overlap", KIND(OVERLAP), SCOPE_CALL},
    {"Param", "Param", ACCESS_KINDS | KIND(UNWRITTEN), SCOPE_CALL},
    {"Leak", "Leak", KIND(LEAK), SCOPE_DIRECT | SCOPE_INDIRECT},
    {"SizeMismatch", NULL, KIND(SIZE_MISMATCH), SCOPE_CALL},
    {"AlignMismatch", NULL, KIND(SIZE_MISMATCH), SCOPE_CALL},
};

const char *suppression_valgrind_kind(enum error_kind kind) {
  for (size_t i = 0; i < COUNT_OF(valgrind_kinds); i++)
    if (valgrind_kinds[i].kinds & 1U << kind) return valgrind_kinds[i].example;
  return NULL;
}

void suppression_add_pattern(struct text *out, const char *name) {
  for (; *name; name++)
    text_add_char(out, (char)(*name < ' ' || *name > '~' || *name == '#' ? '?' : *name));
}

static bool mentions(const char *text, const char *word) {
  for (; *text; text++)
    if (name_after(text, word)) return true;
  return false;
}

// One of Valgrind's entries, as far as it has been read.
struct entry {
  enum { OUTSIDE, AT_NAME, AT_KIND, IN_CHAIN, SPOILT } stage;
  unsigned first_line;
  struct suppression suppression;
  char *chain_end;
};

// "TOOL,TOOL:KIND".
static bool take_valgrind_kind(struct suppression *suppression, char *line) {
  char *colon = line;
  while (*colon && *colon != ':') colon++;
  if (!*colon) return false;
  *colon = '\0';
  for (size_t i = 0; i < COUNT_OF(valgrind_kinds) && mentions(line, "Memcheck"); i++) {
    if (!name_after(colon + 1, valgrind_kinds[i].start)) continue;
    suppression->kinds = valgrind_kinds[i].kinds;
    suppression->scopes = valgrind_kinds[i].scopes;
  }
  return true;
}

// Returns what is wrong with it, or NULL.
static const char *take_chain_line(struct entry *entry, struct span line) {
  struct suppression *suppression = &entry->suppression;
  const char *text = line.start, *leak_kinds = name_after(text, "match-leak-kinds:");
  if (name_is(text, "...") || name_after(text, "fun:") || name_after(text, "obj:") ||
      name_after(text, "src:")) {
    if (suppression->chain_length == LONGEST_CHAIN) return NULL;
    if (suppression->chain_length++ == 0) suppression->pattern = entry->chain_end = line.start;
    // The store is atomic so that the loop does not become a call.
    for (; text <= line.end; text++) store_relaxed(entry->chain_end++, *text);
  } else if (suppression->chain_length > 0) {
    return "a frame starts with fun:, obj: or src:, or is ...";
  } else if (leak_kinds && !mentions(leak_kinds, "all")) {
    suppression->scopes &= (mentions(leak_kinds, "definite") ? SCOPE_DIRECT : 0U) |
                           (mentions(leak_kinds, "indirect") ? SCOPE_INDIRECT : 0U);
  }
  return NULL;
}

static void take_entry_line(struct entry *entry, struct span line, unsigned number,
                            const struct suppression_reader *reader) {
  const char *problem = NULL;
  *line.end = '\0';
  if (name_is(line.start, "}")) {
    if (entry->stage != SPOILT && entry->suppression.chain_length == 0)
      reader->complain(number, "its entry needs a name, TOOL:KIND and at least one frame");
    else if (entry->stage != SPOILT && entry->suppression.scopes)
      reader->accept(entry->suppression);
    entry->stage = OUTSIDE;
  } else if (entry->stage == AT_NAME) {
    entry->stage = AT_KIND;
  } else if (entry->stage == AT_KIND) {
    entry->stage = IN_CHAIN;
    if (!take_valgrind_kind(&entry->suppression, line.start)) problem = "TOOL:KIND must be here";
  } else if (entry->stage == IN_CHAIN) {
    problem = take_chain_line(entry, line);
  }
  if (!problem) return;
  char bytes[MESSAGE_BYTES];
  struct text message = text_in(bytes, sizeof bytes);
  text_format(&message, "%s; so is all of the entry from line %u", problem, entry->first_line);
  reader->complain(number, message.bytes);
  entry->stage = SPOILT;
}

static void take_own_line(struct span line, unsigned number,
                          const struct suppression_reader *reader) {
  char problem_bytes[MESSAGE_BYTES];
  struct text problem = text_in(problem_bytes, sizeof problem_bytes);
  struct suppression suppression = parse_line(line, &problem);
  if (problem.length > 0)
    reader->complain(number, problem.bytes);
  else
    reader->accept(suppression);
}

void suppression_file_parse(const uint8_t *bytes, size_t size, char *scratch,
                            const struct suppression_reader *reader) {
  struct text text = text_in(scratch, suppression_scratch_bytes(size));
  plain_text_from(bytes, size, &text);
  char *start = text.bytes;
  unsigned number = 0;
  struct entry entry = {.stage = OUTSIDE};
  for (char *at = start; at < text.bytes + text.length; at++) {
    if (*at != '\n') continue;
    struct span line = without_comment((struct span){start, at});
    start = at + 1;
    number++;
    if (line.start == line.end) continue;
    if (entry.stage != OUTSIDE)
      take_entry_line(&entry, line, number, reader);
    else if (line.end - line.start == 1 && *line.start == '{')
      entry = (struct entry){.stage = AT_NAME, .first_line = number};
    else
      take_own_line(line, number, reader);
  }
  if (entry.stage != OUTSIDE && entry.stage != SPOILT)
    reader->complain(entry.first_line, "its entry has no closing }");
}
