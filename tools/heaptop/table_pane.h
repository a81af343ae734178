// A table on the screen, with a cursor.
#pragma once

#include "common/table.h"
#include "heaptop/area.h"

struct table_pane {
  struct table table;
  size_t cursor, top;
  bool follows; // once a row has been chosen, the cursor stays with it as the order changes
  uint64_t key; // of that row
};

// Call it after the table's rows have been replaced.
void table_pane_arrange(struct table_pane *pane, const char *filter);
// NULL if there are no rows.
const void *table_pane_row(const struct table_pane *pane);

void table_pane_move(struct table_pane *pane, long rows);
// Tries the row `first` from the cursor, and goes on in `direction`, round the ends.
bool table_pane_search(struct table_pane *pane, const char *text, int first, int direction);
// The order changes with the next table_pane_arrange.
void table_pane_sort(struct table_pane *pane, const struct column *column, bool inverted);
// The column beside the sorted one, even if the screen has no room for it until it is chosen.
const struct column *table_neighbour(const struct table *table, int direction);

// The first line is the heading.
void table_pane_draw(struct table_pane *pane, struct area area);
// NULL if `x` is in none.
const struct column *table_pane_column_at(const struct table_pane *pane, int x);
// Every figure of the row under the cursor.
void table_pane_print_details(FILE *out, const struct table_pane *pane);
