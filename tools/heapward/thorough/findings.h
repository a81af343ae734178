// The records of all the runs, merged into one for each bug.
#pragma once

#include "snapshot/array.h"

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

struct finding {
  uint64_t bug, damage, site, evidence; // as base/hunt_record.h has them
  char type;
  char *kind, *place, *text, *json;
  unsigned run;     // the last that had it
  bool is_trusted;  // misalignment cannot be its cause
  bool was_pursued; // a run has guarded all blocks of its site, at the right end
};

typedef ARRAY_OF(struct finding) findings;

// How far a run's processes got.
struct reach {
  unsigned processes, crashes;
  uint64_t stacks; // that allocated or freed
  uint64_t guarded_blocks, blocks;
};

// Adds what is new in the log, which run number `run` has written.
struct reach findings_read(findings *all, FILE *log, unsigned run, bool is_aligned);
// Whether a stray pointer, as from a program that relies on alignment, could give this kind.
bool finding_is_of_address(const struct finding *finding);
bool finding_is_bug(const struct finding *finding);
void findings_free(findings *all);
