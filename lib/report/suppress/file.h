// Reads the text of a suppressions file: lines of KIND:PATTERN, and Valgrind's entries in braces.
#pragma once

#include "base/text.h"
#include "report/error.h"

// A line of a chain is "...", or starts with "fun:", "obj:" or "src:". Later lines are dropped.
enum { LONGEST_CHAIN = 63, CHAIN_LABEL_BYTES = 4 };

enum chain_scope { SCOPE_INSTRUCTION = 1, SCOPE_CALL = 2, SCOPE_DIRECT = 4, SCOPE_INDIRECT = 8 };

struct suppression {
  uint32_t kinds;       // a bit for each enum error_kind
  uint16_t targets;     // of a line: a bit for each enum pattern_target
  uint8_t scopes;       // of a chain
  uint8_t chain_length; // 0 for a line
  const char *pattern;  // the lines of a chain follow one another, each with its NUL
};

struct suppression_reader {
  void (*accept)(struct suppression suppression);
  void (*complain)(unsigned line, const char *message); // the line is then skipped
};

// For a file of this size.
static inline size_t suppression_most_in(size_t size) { return size / sizeof "*:*" + 1; }
static inline size_t suppression_scratch_bytes(size_t size) { return 2 * size + 4; }

// Takes UTF-8, UTF-16 or UTF-32 with any line ends. The patterns point into `scratch`.
void suppression_file_parse(const uint8_t *bytes, size_t size, char *scratch,
                            const struct suppression_reader *reader);

// The first of Valgrind's kinds that covers this one, or NULL.
const char *suppression_valgrind_kind(enum error_kind kind);
// Adds a pattern for `name` that is printable, and that reads back as it was written.
void suppression_add_pattern(struct text *out, const char *name);
