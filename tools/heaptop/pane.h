// What a view is. The screen and batch mode know a view through these two tables alone.
#pragma once

#include "heaptop/watch.h"
#include "render/output.h"
#include "render/table.h"

enum { QUERY_BYTES = 64 };

// Whole lines of the screen.
struct area {
  int y, height;
};

// A view on the screen.
struct pane {
  const struct view *view;
  char filter[QUERY_BYTES];
  size_t rows;     // set by `arrange`
  int page_height; // the rows that PgDn moves; set by `draw`
  void *state;     // the type's own; zeroed at first
};

// What a pane asks of the screen after a key or a click.
enum reply {
  REPLY_IGNORED,
  REPLY_DONE,
  REPLY_OPEN,      // act as on Enter
  REPLY_REARRANGE, // close any overlay, and call `arrange`
};

// An entry of the key bar. A list ends with key 0.
struct hint {
  const char *name, *action;
  int key;
};

// How a kind of view behaves. Only `open` and `reset` may be NULL.
struct pane_type {
  size_t state_size;
  const struct hint *hints;
  // Takes the rows that pass the filter from the latest sample. False closes the details.
  bool (*arrange)(struct pane *pane, const struct watch *watch);
  void (*draw)(struct pane *pane, struct area area);
  void (*move_cursor)(struct pane *pane, long rows);
  // Is offered every key before the screen's own bindings.
  enum reply (*press)(struct pane *pane, int key);
  // `line` counts from the top of the pane.
  enum reply (*click)(struct pane *pane, int line, int x);
  // Tries the row `first` from the cursor, and goes on in `direction`, round the ends.
  bool (*search)(struct pane *pane, const char *text, int first, int direction);
  // On Enter. True, like having no such function, shows the details.
  bool (*open)(struct pane *pane);
  void (*print_details)(FILE *out, const struct pane *pane);
  // When another process is watched.
  void (*reset)(struct pane *pane);
  void (*release)(struct pane *pane);
  // For batch mode. `alone` if no other view is printed.
  void (*print)(const struct output *output, const struct view *view, const struct watch *watch,
                bool alone);
};

struct view {
  const char *name;  // for --view
  const char *title; // on its tab
  const struct pane_type *type;
  bool only_on_request; // in batch mode
  bool shows_sites;     // so that their notes apply

  // The rest may be NULL.
  const struct hint *hints;                           // in place of the type's
  const char *empty_text;                             // in place of the rows, if there are none
  bool (*is_in_batch)(const struct summary *summary); // false leaves it out, unless it is asked for
  bool (*is_offered)(void);                           // false hides its tab
  bool (*is_alarming)(const struct summary *summary); // its tab turns red
  const char *(*explain_empty)(const struct watch *watch); // a better text, or NULL
  // Reads what the watch does not hold, when the view is shown and with each sample.
  void (*reload)(const struct watch *watch);
  // Whole lines that go below the rows.
  void (*print_notice)(FILE *out);
  // Goes to the right of the tabs.
  void (*print_status)(FILE *out, const struct pane *pane, const struct watch *watch);

  // For table_pane.
  struct {
    void (*tabulate)(struct table *table, const struct summary *summary);
    const char *sort_key;
    bool inverted;
    void (*print_row)(FILE *out, const void *row); // the details; NULL lists every column
    size_t batch_rows, batch_rows_alone;           // 0 for all
    bool follows_end; // the cursor stays on the last row until it is moved

    // For rows that are no flat list. `fill` stands in for `tabulate`, the filter and the sort.
    void (*fill)(struct table *table, const struct summary *summary, const char *filter);
    enum reply (*press)(const void *row, int key); // `row` is NULL if there are none
    // Makes `fill` give a row that has `text`, if there is such a thing.
    bool (*reveal)(const struct summary *summary, const char *text);
    bool (*print_again)(void); // in batch mode, after each printing
  } table;
};

// The type of the views that are a table.
extern const struct pane_type table_pane;
// The one under the cursor; NULL if there are none.
const void *table_pane_row(const struct pane *pane);

// What to say in place of a view that has no rows.
static inline const char *explain_empty(const struct view *view, const struct watch *watch) {
  const char *reason = view->explain_empty ? view->explain_empty(watch) : NULL;
  return reason ? reason : view->empty_text ? view->empty_text : "Nothing is allocated.";
}

// Further than any list is long.
#define TO_THE_END (1L << 40)

// `index` moved by `steps`, and kept among `count` items.
static inline size_t step_within(size_t index, long steps, size_t count) {
  long last = (long)count - 1;
  return (size_t)MAX(MIN((long)index + steps, last), 0);
}

// The first item to show so that the cursor is seen, moving as little as possible from `top`.
static inline size_t scrolled_to(size_t top, size_t cursor, size_t count, int height) {
  size_t lines = (size_t)MAX(height, 1);
  top = MIN(top, MIN(cursor, count - MIN(count, lines)));
  return cursor >= top + lines ? cursor + 1 - lines : top;
}
