// From the frames of a snapshot to names that are fit to print.
#pragma once

#include "snapshot/snapshot.h"

struct module {
  char *path;
  char build_id[2 * sizeof((struct region_module *)NULL)->build_id +
                1]; // in hexadecimal; empty if it has none
  uint64_t load_bias, start, end;
  bool unloaded;
};

// One line of a stack. A frame with inlined calls makes several.
struct call {
  char *function; // NULL if unknown, like the file
  char *file;
  unsigned line;
  uint64_t offset;             // into a variable, if the frame is of one
  bool inlined;                // into the next call
  uint64_t frame;              // as the snapshot has it
  const struct module *module; // NULL if it lies in none
};

// Looks names up and remembers them. It reads the module table of `snapshot` as it is at the time,
// so it must be opened anew for another program.
struct resolver;

struct resolver *resolver_open(const struct snapshot *snapshot, uint32_t pid);
void resolver_close(struct resolver *resolver);
// For a module that the snapshot may lack.
void resolver_learn_module(struct resolver *resolver, size_t number,
                           const struct region_module *record);
uint32_t resolver_module_count(const struct resolver *resolver);
// `number` starts at 1. NULL if there is no such module.
const struct module *resolver_module(struct resolver *resolver, uint32_t number);
// Why the calls looked up so far lack names, one module a line; NULL after the last.
const struct message *resolver_warning(const struct resolver *resolver, size_t index);

// The calls of one frame, innermost first; at least one. They last until resolver_close.
const struct call *resolver_calls(struct resolver *resolver, uint64_t frame, size_t *count);
