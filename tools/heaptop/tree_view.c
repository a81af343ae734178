// The call tree: a table whose rows open and close.
#include "heaptop/terminal.h"
#include "heaptop/views.h"
#include "render/call_tree.h"
#include "render/notes.h"
#include "render/style.h"
#include "render/tables.h"

static struct call_tree tree;

static void fill(struct table *table, const struct summary *summary, const char *filter) {
  table->columns = tree_columns;
  if (!table->sorted_by) table->sorted_by = find_column(tree_columns, "live_bytes");
  call_tree_tabulate(&tree, table, summary, filter);
}

static enum reply press(const void *chosen, int key) {
  const struct tree_row *row = chosen;
  if (key == 'b') {
    tree.bottom_up = !tree.bottom_up;
    return REPLY_REARRANGE;
  }
  bool toggles = key == '\n' || key == KEY_ENTER;
  bool opens = key == KEY_RIGHT || key == '+';
  if (!toggles && !opens && key != KEY_LEFT && key != '-') return REPLY_IGNORED;
  if (!row || !row->has_branches) return toggles ? REPLY_IGNORED : REPLY_DONE;
  call_tree_choose(&tree, row->key, toggles ? !row->is_open : opens);
  return REPLY_REARRANGE;
}

static bool reveal(const struct summary *summary, const char *text) {
  return call_tree_reveal(&tree, summary, text);
}

// Batch mode prints it one way and then the other.
static bool turn_over(void) { return tree.bottom_up = !tree.bottom_up; }

static void print_direction(FILE *out, const struct pane *pane, const struct watch *watch) {
  (void)pane, (void)watch;
  fputs(tree.bottom_up ? FAINT "  bottom-up" : FAINT "  top-down", out);
}

static const char *explain_no_sites(const struct watch *watch) {
  return watch->now.has_sites ? NULL : explain_missing_sites(&watch->now);
}

static const struct hint hints[] = {
    {"?", "Help", '?'},   {"Enter", "Open", '\n'}, {"b", "Turn over", 'b'}, {">", "Sort", '>'},
    {"/", "Search", '/'}, {"\\", "Filter", '\\'},  {"q", "Quit", 'q'},      {.key = 0}};

const struct view tree_view = {"tree",
                               "Tree",
                               &table_pane,
                               .only_on_request = true,
                               .shows_sites = true,
                               .hints = hints,
                               .explain_empty = explain_no_sites,
                               .print_status = print_direction,
                               .table = {.fill = fill,
                                         .press = press,
                                         .reveal = reveal,
                                         .print_again = turn_over,
                                         .batch_rows_alone = 50}};
