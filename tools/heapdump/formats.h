// The writers that have a file of their own.
#pragma once

#include "heapdump/job.h"

// From the job's map. Neither kind of file refers to any other.
void write_svg(const struct job *job);
void write_html(const struct job *job);
// Printable text as XML or HTML, without its style marks.
void print_markup_text(FILE *out, const char *text);

// From the job's table of sites.
void write_folded(const struct job *job);
void write_pprof(const struct job *job);

// From every target.
void write_prometheus(const struct job *job);
