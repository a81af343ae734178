// The heap map as a picture. Neither kind of file refers to any other.
#pragma once

#include "common/heap_map.h"

// Printable text as XML or HTML, without its style marks.
void print_markup_text(FILE *out, const char *text);

void print_svg(FILE *out, const struct summary *summary, const struct heap_map *map);
// The picture with details on hover, and the tables.
void print_html(FILE *out, const struct summary *summary, const struct heap_map *map);
