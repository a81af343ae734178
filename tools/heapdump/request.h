// What the command line asks for.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum command {
  COMMAND_OVERVIEW, // an operand with no command
  COMMAND_LIST,
  COMMAND_STATS,
  COMMAND_MAP,
  COMMAND_SITES,
  COMMAND_DIFF,
  COMMAND_SAVE,
};

enum format {
  FORMAT_TEXT,
  FORMAT_JSON,
  FORMAT_CSV,
  FORMAT_SVG,
  FORMAT_HTML,
  FORMAT_FOLDED,
  FORMAT_PPROF,
  FORMAT_PROMETHEUS,
};

struct request {
  enum command command;
  enum format format;
  char *const *operands;
  size_t operand_count;
  const char *output; // NULL if not given, like the next two
  const char *table;
  const char *filter;
  const char *sort;  // a key of site_columns
  uint64_t limit;    // of sites
  uint64_t every_ns; // 0 for a single snapshot
  uint64_t count;
  bool all;
};

// Exits on --help, --version and a bad command line.
struct request parse_request(int count, char **arguments);
