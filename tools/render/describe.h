// A process, a site or an error as styled text.
#pragma once

#include "snapshot/summary.h"

// The command and its state, then the totals. With `rates`, allocations and frees are per second.
void print_header(FILE *out, const struct summary *summary, int width, bool rates);

// Each has a heading and whole stacks.
void print_site(FILE *out, const struct site_row *site);
void print_error(FILE *out, const struct error_row *error);
