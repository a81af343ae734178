// What the figures leave out, in words.
#pragma once

#include "snapshot/summary.h"

#define NO_PROCESSES_HINT "No process that you may read is under Heapward; try 'heapward PROGRAM'."

// The caller frees `lines.items`.
struct notes {
  ARRAY_OF(struct message) lines;
};

// Full tables and unreadable records.
struct notes gap_notes(const struct summary *summary);
// Those, and why the frames that have been looked up so far lack names.
struct notes all_notes(const struct summary *summary);
// Those, and what to know about the figures of sites.
struct notes site_notes(const struct summary *summary);
// Frees the notes.
void print_notes(FILE *out, struct notes notes);

// For a summary without sites: why, and what to do about it.
const char *explain_missing_sites(const struct summary *summary);
