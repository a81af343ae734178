// From the frames of a snapshot to names that are fit to print.
#pragma once

#include "common/snapshot.h"

struct module {
  char *path;
  char *build_id; // in hexadecimal; empty if it has none
  uint64_t load_bias, start, end;
  bool unloaded;
};

// One line of a stack. A frame with inlined calls makes several.
struct call {
  char *function; // NULL if unknown, like the file
  char *file;
  unsigned line;
  bool inlined;                // into the next call
  uint64_t frame;              // as the snapshot has it
  const struct module *module; // NULL if it lies in none
};

// Looks names up and remembers them. It reads the module table of `snapshot` as it is at the time,
// so it must be opened anew for another program.
struct namer;

struct namer *namer_open(const struct snapshot *snapshot, uint32_t pid);
void namer_close(struct namer *namer);
uint32_t namer_module_count(const struct namer *namer);
// `number` starts at 1. NULL if there is no such module.
const struct module *namer_module(struct namer *namer, uint32_t number);
// Why the calls looked up so far lack names, one module a line; NULL after the last.
const char *namer_warning(const struct namer *namer, size_t index);

// The calls of one frame, innermost first; at least one. They last until namer_close.
const struct call *namer_calls(struct namer *namer, uint64_t frame, size_t *count);
