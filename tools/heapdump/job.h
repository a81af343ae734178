// One run of heapdump: what was asked for, what has been read, and where the result goes.
#pragma once

#include "inspect/inspection.h"
#include "render/output.h"
#include "render/table.h"
#include "snapshot/heap_map.h"

struct job;

// What sets a format apart.
enum {
  FORMAT_STYLED = 1,       // for people: it has style marks, and shows a few sites by default
  FORMAT_HAS_NOTES = 2,    // without this, the notes go to standard error
  FORMAT_ONE_TABLE = 4,    // --table chooses it
  FORMAT_MANY_TARGETS = 8, // for --all
};

// One way to write a command's result.
struct format {
  const char *name;
  const char *extension; // of the files that imply it
  void (*write)(const struct job *job);
  unsigned traits;    // FORMAT_ flags
  const char *binary; // what to call it, if a terminal cannot show it
};

#define TEXT_FORMAT(writer)                                                                        \
  { "text", ".txt", writer, .traits = FORMAT_STYLED | FORMAT_HAS_NOTES }
#define JSON_FORMAT(writer)                                                                        \
  { "json", ".json", writer, .traits = FORMAT_HAS_NOTES }
#define CSV_FORMAT(writer)                                                                         \
  { "csv", ".csv", writer, .traits = FORMAT_ONE_TABLE }

enum { DEFAULT_TABLE = -1 };

// A moment of a recording.
struct moment_choice {
  enum { AT_END, AT_PEAK, AT_UPTIME } kind;
  uint64_t uptime_ns;
};

enum { MOST_TARGET_OPERANDS = 2 };

// The command line.
struct request {
  const struct command *command;
  const struct format *format;
  char *const *operands;
  size_t operand_count;
  char *const *command_line; // a program to run; NULL if there is none
  const char *output;        // NULL if not given, like the filter
  const char *filter;
  const char *sort;  // a key of site_columns
  uint64_t limit;    // of sites
  uint64_t every_ns; // 0 for a single snapshot
  uint64_t count;
  uint64_t max_size, program;                    // 0 if not given
  struct moment_choice at[MOST_TARGET_OPERANDS]; // by operand
  size_t at_count;
  int table; // an index into the command's tables, or DEFAULT_TABLE
  bool all;
};

// A source that has been read and added up.
struct target {
  struct source source;
  struct summary summary;
};

// Empty when zeroed, but for the request.
struct job {
  struct request request;
  ARRAY_OF(struct target) targets; // they must not move after job_summarise

  // For a command to hand to its formats.
  struct table table;
  struct heap_map map;
  struct inspection inspection;
  const char *saved_path;
  bool has_failed;  // the result is written, and the status is 1
  bool shows_sites; // so that their notes apply

  // Set while a format writes.
  FILE *out;
  int width;
  bool coloured;
};

// Takes over an open source. `job` is untyped, so that this can be a source_visitor.
void job_add_source(struct source *source, void *job);
void job_summarise(struct job *job);
// Writes the format to `path`, or with NULL to standard output. Exits with a message on failure.
void job_write(struct job *job, const char *path);
void job_release(struct job *job);
// The writer for a command whose CSV is the job's table.
void write_table_csv(const struct job *job);

// That of the first target.
static inline const struct summary *summary_of(const struct job *job) {
  return &job->targets.items[0].summary;
}
