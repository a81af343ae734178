// Reads the text of a suppressions file: one KIND:PATTERN on each line.
#pragma once

#include "base/compiler.h"

struct suppression {
  uint16_t kinds;   // a bit for each enum error_kind
  uint16_t targets; // a bit for each enum pattern_target
  const char *pattern;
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
