// A table on the screen, with a cursor.
#include "heaptop/pane.h"
#include "heaptop/terminal.h"
#include "render/style.h"

struct table_state {
  struct table table;
  size_t cursor, top;
  bool follows; // once a row has been chosen, the cursor stays with it as the order changes
  uint64_t key; // of that row
  const struct watch *watch;
};

static uint64_t key_of(const struct table_state *state, size_t index) {
  return *(const uint64_t *)state->table.rows.items[index];
}

const void *table_pane_row(const struct pane *pane) {
  const struct table_state *state = pane->state;
  return state->cursor < state->table.rows.count ? state->table.rows.items[state->cursor] : NULL;
}

// A table that has no order yet gets the view's usual one.
static void fill(struct table *table, const struct view *view, const struct watch *watch,
                 const char *filter) {
  table->features = watch->features;
  if (table->sorted_by && !has_column(table->features, table->sorted_by)) table->sorted_by = NULL;
  if (view->table.fill) {
    view->table.fill(table, &watch->now, filter);
    return;
  }
  view->table.tabulate(table, &watch->now);
  table_filter(table, filter);
  if (table->sorted_by)
    table_sort(table, table->sorted_by, table->inverted);
  else
    table_sort(table, find_column(table->columns, view->table.sort_key), view->table.inverted);
}

static bool arrange(struct pane *pane, const struct watch *watch) {
  struct table_state *state = pane->state;
  fill(&state->table, pane->view, watch, pane->filter);
  pane->rows = state->table.rows.count;
  state->watch = watch;
  bool to_end = pane->view->table.follows_end && !state->follows;
  state->cursor = step_within(state->cursor, to_end ? TO_THE_END : 0, pane->rows);
  for (size_t i = 0; state->follows && i < pane->rows; i++)
    if (key_of(state, i) == state->key) state->cursor = i;
  return pane->rows > 0;
}

// The first line is the heading.
static void draw(struct pane *pane, struct area area) {
  struct table_state *state = pane->state;
  struct table *table = &state->table;
  int rows = pane->page_height = area.height - 1;
  if (rows < 0) return;
  state->top = scrolled_to(state->top, state->cursor, pane->rows, rows);
  size_t end = MIN(state->top + (size_t)rows, pane->rows);
  // The last column is for the arrow of a sorted figure.
  table_fit(table, COLS - 1, state->top, (size_t)rows);

  MEMSTREAM(lines);
  print_table_heading(lines.stream, table);
  for (size_t i = state->top; i < end; i++)
    print_table_row(lines.stream, table, table->rows.items[i]);
  const char *text = draw_line(area.y++, memstream_text(&lines), AS_BAR);
  for (size_t i = state->top; i < end; i++)
    text = draw_line(area.y++, text, i == state->cursor ? AS_SELECTED : AS_STYLED);
}

static void move_cursor(struct pane *pane, long rows) {
  struct table_state *state = pane->state;
  state->cursor = step_within(state->cursor, rows, pane->rows);
  // Going to the top means wanting to see what leads.
  state->follows = pane->rows > 0 && (rows >= 0 || state->cursor > 0);
  if (pane->view->table.follows_end) state->follows = state->cursor + 1 < pane->rows;
  if (state->follows) state->key = key_of(state, state->cursor);
}

// Does nothing if `column` is NULL or has no values.
static enum reply sort_by(struct table_state *state, const struct column *column, bool inverted) {
  if (!column || !has_column(state->table.features, column)) return REPLY_DONE;
  state->table.sorted_by = column;
  state->table.inverted = inverted;
  state->cursor = 0;
  state->follows = false;
  return REPLY_REARRANGE;
}

// The column beside the sorted one, even if the screen has no room for it until it is chosen.
static const struct column *neighbour(const struct table *table, int direction) {
  const struct column *last = table->columns;
  FOR_EACH_COLUMN (column, table->columns) last = column;
  for (const struct column *column = table->sorted_by;;) {
    if (direction > 0)
      column = column == last ? table->columns : column + 1;
    else
      column = column == table->columns ? last : column - 1;
    if (column->title && column->key && has_column(table->features, column)) return column;
  }
}

static enum reply offer_to_view(struct pane *pane, int key) {
  if (!pane->view->table.press) return REPLY_IGNORED;
  return pane->view->table.press(table_pane_row(pane), key);
}

static enum reply press(struct pane *pane, int key) {
  struct table_state *state = pane->state;
  const struct table *table = &state->table;
  const char *activity = table->features & WITH_RATES ? "allocation_rate" : "allocations";
  switch (key) {
  case '>':
  case '.':
  case KEY_F(6): return sort_by(state, neighbour(table, 1), false);
  case '<':
  case ',': return sort_by(state, neighbour(table, -1), false);
  case 'L': return sort_by(state, find_column(table->columns, "live_bytes"), false);
  case 'A': return sort_by(state, find_column(table->columns, activity), false);
  case 'G': return sort_by(state, find_column(table->columns, "growth_bytes"), false);
  case 'P': return sort_by(state, find_column(table->columns, "peak_bytes"), false);
  case 'T': return sort_by(state, find_column(table->columns, "temporary_blocks"), false);
  case 'I':
  case 'i': return sort_by(state, table->sorted_by, !table->inverted);
  default: return offer_to_view(pane, key);
  }
}

static const struct column *column_at(const struct table *table, int x) {
  FOR_EACH_COLUMN (column, table->columns) {
    int width = table->widths[column - table->columns];
    if (width > 0 && (x -= width + COLUMN_GAP) < 0) return column;
  }
  return NULL;
}

// A second click on a row opens it.
static enum reply click(struct pane *pane, int line, int x) {
  struct table_state *state = pane->state;
  if (line == 0) {
    const struct column *column = column_at(&state->table, x);
    return sort_by(state, column, column == state->table.sorted_by && !state->table.inverted);
  }
  size_t row = state->top + (size_t)line - 1;
  if (row == state->cursor) {
    enum reply reply = offer_to_view(pane, '\n');
    return reply == REPLY_IGNORED ? REPLY_OPEN : reply;
  }
  if (row < pane->rows) move_cursor(pane, (long)row - (long)state->cursor);
  return REPLY_DONE;
}

static bool search_rows(struct pane *pane, const char *text, int first, int direction) {
  struct table_state *state = pane->state;
  long count = (long)pane->rows;
  for (long i = 0; i < count; i++) {
    size_t index = (size_t)(((long)state->cursor + count + first + i * direction) % count);
    if (!row_mentions(&state->table, state->table.rows.items[index], text)) continue;
    state->cursor = index;
    move_cursor(pane, 0);
    return true;
  }
  return false;
}

static bool search(struct pane *pane, const char *text, int first, int direction) {
  const struct watch *watch = ((struct table_state *)pane->state)->watch;
  if (search_rows(pane, text, first, direction)) return true;
  if (!pane->view->table.reveal || !pane->view->table.reveal(&watch->now, text)) return false;
  arrange(pane, watch);
  return search_rows(pane, text, first, direction);
}

static bool open_row(struct pane *pane) {
  if (pane->rows > 0) move_cursor(pane, 0);
  return pane->rows > 0;
}

static void print_details(FILE *out, const struct pane *pane) {
  const struct table *table = &((const struct table_state *)pane->state)->table;
  const void *row = table_pane_row(pane);
  if (pane->view->table.print_row) {
    pane->view->table.print_row(out, row);
    return;
  }
  FOR_EACH_COLUMN (column, table->columns) {
    if (!column->key || !has_column(table->features, column)) continue;
    const char *text = text_in(row, column);
    fputs(LABEL, out);
    int width = 0;
    for (; column->key[width]; width++)
      fputc(column->key[width] == '_' ? ' ' : column->key[width], out);
    fprintf(out, PLAIN "%*s%s\n", 20 - width, "", text ? text : figure_in(row, column).text);
  }
}

static void release(struct pane *pane) {
  struct table_state *state = pane->state;
  table_release(&state->table);
  *state = (struct table_state){.cursor = 0};
}

static void print_once(const struct output *output, const struct view *view,
                       const struct watch *watch, bool alone) {
  struct table table = {.columns = NULL};
  fill(&table, view, watch, NULL);
  size_t limit = alone ? view->table.batch_rows_alone : view->table.batch_rows;
  if (limit > 0) table_limit(&table, limit);
  if (table.rows.count > 0)
    print_table(output->stream, &table, output->width);
  else
    fprintf(output->stream, "%s\n", explain_empty(view, watch));
  table_release(&table);
}

static void print(const struct output *output, const struct view *view, const struct watch *watch,
                  bool alone) {
  print_once(output, view, watch, alone);
  while (view->table.print_again && view->table.print_again()) {
    fputc('\n', output->stream);
    print_once(output, view, watch, alone);
  }
}

static const struct hint hints[] = {{"?", "Help", '?'},
                                    {"Enter", "Open", '\n'},
                                    {"/", "Search", '/'},
                                    {"\\", "Filter", '\\'},
                                    {">", "Sort", '>'},
                                    {"m", "Mark", 'm'},
                                    {"p", "Pause", 'p'},
                                    {"s", "Save", 's'},
                                    {"l", "Leaks", 'l'},
                                    {"q", "Quit", 'q'},
                                    {.key = 0}};

const struct pane_type table_pane = {.state_size = sizeof(struct table_state),
                                     .hints = hints,
                                     .arrange = arrange,
                                     .draw = draw,
                                     .move_cursor = move_cursor,
                                     .press = press,
                                     .click = click,
                                     .search = search,
                                     .open = open_row,
                                     .print_details = print_details,
                                     .reset = release,
                                     .release = release,
                                     .print = print};
