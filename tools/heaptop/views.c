#include "heaptop/views.h"

#include "common/listing.h"
#include "common/tables.h"

const struct view_kind views[VIEWS] = {
    [VIEW_CLASSES] = {"Classes", class_columns, tabulate_classes, .sort_key = "live_bytes"},
    [VIEW_THREADS] = {"Threads", thread_columns, tabulate_threads, .sort_key = "live_bytes"},
    [VIEW_MAP] = {.title = "Map"},
    [VIEW_SITES] = {"Sites", site_columns, tabulate_sites, .sort_key = "live_bytes"},
    [VIEW_ERRORS] = {"Errors", error_columns, tabulate_errors, "number", .inverted = true},
    [VIEW_PICKER] = {"Processes", listing_columns, NULL, .sort_key = "live_bytes"},
};

struct table new_table(enum view view) {
  const struct view_kind *kind = &views[view];
  return (struct table){.columns = kind->columns,
                        .sorted_by = find_column(kind->columns, kind->sort_key),
                        .inverted = kind->inverted};
}

void explain_empty_view(enum view view, const struct watch *watch, struct failure *words) {
  if (view == VIEW_PICKER)
    fail(words, NO_PROCESSES_HINT);
  else if (view == VIEW_SITES && !watch->now.has_sites)
    explain_missing_sites(&watch->now, words);
  else
    fail(words, view == VIEW_ERRORS ? "No errors." : "Nothing is allocated.");
}
