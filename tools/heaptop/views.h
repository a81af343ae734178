// What each view shows, on the screen and in batch mode.
#pragma once

#include "common/table.h"
#include "heaptop/settings.h"
#include "heaptop/watch.h"

struct view_kind {
  const char *title;
  const struct column *columns;                             // NULL for the map
  void (*tabulate)(struct table *, const struct summary *); // NULL for the map and the picker
  const char *sort_key;
  bool inverted;
};

extern const struct view_kind views[VIEWS];

// With no rows yet, in the view's usual order.
struct table new_table(enum view view);
// What to say in place of a table that has no rows.
void explain_empty_view(enum view view, const struct watch *watch, struct failure *words);
