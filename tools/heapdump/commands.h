// The commands. Each is a file that defines its NAME_command, and a name in FOR_EACH_COMMAND.
#pragma once

#include "heapdump/job.h"
#include "render/json.h"

// In the order of --help. The first is for a command line that names none.
#define FOR_EACH_COMMAND(X)                                                                        \
  X(overview)                                                                                      \
  X(list)                                                                                          \
  X(stats)                                                                                         \
  X(map) X(sites) X(diff) X(save) X(record) X(report) X(block) X(verify) X(leaks) X(holders)

// The flags that only some commands take. They lie above the letters that getopt returns.
enum {
  FLAG_TABLE = 1 << 8,
  FLAG_ALL = 1 << 9,
  FLAG_SORT = 1 << 10,
  FLAG_LIMIT = 1 << 11,
  FLAG_FILTER = 1 << 12,
  FLAG_EVERY = 1 << 13,
  FLAG_COUNT = 1 << 14,
  FLAG_MAX_SIZE = 1 << 15,
  FLAG_AT = 1 << 16,
  FLAG_PROGRAM = 1 << 17,
  FLAGS_OF_RECORDINGS = FLAG_AT | FLAG_PROGRAM,
};

struct operands {
  size_t count;
  size_t targets;      // so many of the first are opened as processes or files
  const char *missing; // completes "COMMAND needs ..."
  bool optional;
};

#define ONE_TARGET                                                                                 \
  { 1, 1, .missing = "a process id, a snapshot, a recording or a core" }

// Each list ends with an empty entry.
enum { MAX_FORMATS = 8, MAX_TABLES = 8 };

struct command {
  const char *name;
  const char *usage[2]; // its line of --help: how it is called, and what it gives
  struct operands operands;
  unsigned flags;                     // FLAG_ values
  bool shows_all_programs;            // of a recording
  bool runs_program;                  // the words after "--" may stand in for its operands
  const char *tables[MAX_TABLES];     // for --table
  struct format formats[MAX_FORMATS]; // the first is the default
  // Fills in what the formats take from the job. May be NULL.
  void (*prepare)(struct job *job);
  // For a command whose -o is a file of its own making, rather than its result. Else NULL.
  void (*write_files)(struct job *job);
};

#define DECLARE_COMMAND(name) extern const struct command name##_command;
#define COMMAND_ADDRESS(name) &name##_command,
FOR_EACH_COMMAND(DECLARE_COMMAND)

// Exits on --help, --version and a bad command line.
struct request parse_request(int count, char **arguments);

// The parts of one command that another shows too.
void prepare_map(struct job *job);
void write_map_text(const struct job *job);
void json_segments(struct json *json, const struct heap_map *map);
void json_stats(struct json *json, const struct summary *summary);
// Prints the first sites of a sorted table with their stacks, and sums up the rest.
void print_sites(const struct job *job, const struct table *sites);
