// The type of the views that are a table, with a cursor.
#pragma once

#include "heaptop/pane.h"

extern const struct pane_type table_pane;

// The one under the cursor; NULL if there are none.
const void *table_pane_row(const struct pane *pane);
