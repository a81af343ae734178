// Where results go: standard output, or a file that appears whole or not at all.
#pragma once

#include "snapshot/message.h"
#include "snapshot/snapshot.h"

enum output_kind {
  OUTPUT_TEXT,     // has style marks; spaces at the end of a line are dropped
  OUTPUT_DATA,     // written as it is
  OUTPUT_SNAPSHOT, // the same, and a new file is for its owner alone
};

struct output {
  FILE *stream;
  int width; // for text to fit in
  bool is_terminal, coloured;

  enum output_kind kind;
  const char *name;
  int descriptor;
  int error;
  char *final_path; // NULL unless it is written under a temporary name
  bool styled;
  int pending_spaces;
};

// True for NULL, "-" and names such as /dev/stdout.
bool is_standard_output(const char *path);

// One file may be open at a time.
bool output_open(struct output *output, const char *path, enum output_kind kind,
                 struct message *failure);
bool output_flush(struct output *output, struct message *failure);
bool output_close(struct output *output, struct message *failure);

bool save_snapshot(struct snapshot *snapshot, const char *path, struct message *failure);
// heapward-PID-DATE-TIME.ENDING, with a number added if that is taken. Allocated with malloc.
char *new_file_name(uint64_t pid, const char *ending);
