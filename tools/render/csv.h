// Tables as comma-separated values, with a line of keys first.
#pragma once

#include "render/table.h"

// These two leave the line open, so that it can join the fields of several rows.
void print_csv_heading(FILE *out, const struct column *columns, unsigned features);
void print_csv_fields(FILE *out, const struct column *columns, unsigned features, const void *row);

void print_csv(FILE *out, const struct table *table);
