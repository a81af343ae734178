// The columns of every table, and the rows that are worth showing. Keys are the names in JSON and
// CSV, which scripts rely on.
#pragma once

#include "render/table.h"
#include "snapshot/process_list.h"

extern const struct column process_columns[]; // struct process_info
extern const struct column totals_columns[];  // struct totals
extern const struct column class_columns[];
extern const struct column site_columns[];
extern const struct column tree_columns[];

// Each sets the table's columns and replaces its rows.
void tabulate_processes(struct table *table, const struct process_list *list);
void tabulate_recorded_programs(struct table *table, const struct process_list *list);
void tabulate_modules(struct table *table, const struct summary *summary);
void tabulate_totals(struct table *table, const struct summary *summary);
void tabulate_classes(struct table *table, const struct summary *summary);
void tabulate_threads(struct table *table, const struct summary *summary);
void tabulate_sites(struct table *table, const struct summary *summary);
void tabulate_errors(struct table *table, const struct summary *summary);
