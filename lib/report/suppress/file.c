// This runs at start-up, before libc's string functions can be called.
#include "report/suppress/file.h"

#include "report/error.h"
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

static uint16_t kinds_named(struct span word) {
  if (is_word(word, "*")) return EVERY_KIND;
  if (is_word(word, "leak")) return 1 << ERROR_LEAK;
  struct span after_function = word;
  while (after_function.start < word.end && *after_function.start++ != '-') continue;
  if (is_word(after_function, kind_names[ERROR_OVERLAP])) return 1 << ERROR_OVERLAP;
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
  plain_text_from(bytes, size, &text);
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
