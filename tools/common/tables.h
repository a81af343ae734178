// The columns of every table, and the rows that are worth showing. Keys are the names in JSON and
// CSV, which scripts rely on.
#pragma once

#include "common/summary.h"
#include "common/table.h"

extern const struct column process_columns[]; // struct process_facts
extern const struct column totals_columns[];  // struct totals
extern const struct column listing_columns[]; // struct listed_process
extern const struct column module_columns[];  // struct module, but for its texts
extern const struct column class_columns[];
extern const struct column thread_columns[];
extern const struct column site_columns[];
extern const struct column error_columns[];

// Each sets the table's columns and replaces its rows.
void tabulate_classes(struct table *table, const struct summary *summary);
void tabulate_threads(struct table *table, const struct summary *summary);
void tabulate_sites(struct table *table, const struct summary *summary);
void tabulate_errors(struct table *table, const struct summary *summary);
