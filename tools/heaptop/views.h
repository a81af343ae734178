// The views. Each is a NAME_view that some file defines, and a name in FOR_EACH_VIEW.
#pragma once

#include "heaptop/pane.h"

// In the order of the tabs, and of the keys from 1 to 9.
#define FOR_EACH_VIEW(X) X(classes) X(threads) X(map) X(sites) X(errors) X(tree) X(output) X(leaks)

#define DECLARE_VIEW(name) extern const struct view name##_view;
#define VIEW_ADDRESS(name) &name##_view,
FOR_EACH_VIEW(DECLARE_VIEW)
extern const struct view picker_view;

// The picker, which lists the processes to choose from, comes last and has no tab.
static const struct view *const views[] = {FOR_EACH_VIEW(VIEW_ADDRESS) VIEW_ADDRESS(picker)};

enum { VIEWS = COUNT_OF(views), TABS = VIEWS - 1, PICKER = TABS };

static inline bool is_offered(int tab) {
  return !views[tab]->is_offered || views[tab]->is_offered();
}

// With commas between them, but `last_separator` before the last.
static inline void print_view_names(FILE *out, const char *last_separator) {
  for (int i = 0; i < TABS; i++)
    fprintf(out, "%s%s", i == 0 ? "" : i == TABS - 1 ? last_separator : ", ", views[i]->name);
}
