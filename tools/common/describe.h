// A process, a site or an error as styled text.
#pragma once

#include "common/summary.h"

// One line: the command, and what state it is in.
void print_title(FILE *out, const struct process_facts *process, int width);
// The totals, as a grid. With `rates`, allocations and frees are per second.
void print_totals(FILE *out, const struct totals *totals, int width, bool rates);
// What the figures leave out, a line each.
void print_notes(FILE *out, const struct summary *summary);

// Each has a heading and whole stacks.
void print_site(FILE *out, const struct site_row *site);
void print_error(FILE *out, const struct error_row *error);
