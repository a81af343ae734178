#include "heaptop/table_pane.h"

#include "common/describe.h"
#include "common/style.h"
#include "common/tables.h"
#include "heaptop/terminal.h"

static uint64_t key_of(const struct table_pane *pane, size_t index) {
  return *(const uint64_t *)pane->table.rows.items[index];
}

const void *table_pane_row(const struct table_pane *pane) {
  return pane->cursor < pane->table.rows.count ? pane->table.rows.items[pane->cursor] : NULL;
}

void table_pane_arrange(struct table_pane *pane, const char *filter) {
  struct table *table = &pane->table;
  table_filter(table, filter);
  table_sort(table, table->sorted_by, table->inverted);
  pane->cursor = step_within(pane->cursor, 0, table->rows.count);
  for (size_t i = 0; pane->follows && i < table->rows.count; i++)
    if (key_of(pane, i) == pane->key) pane->cursor = i;
}

void table_pane_move(struct table_pane *pane, long rows) {
  pane->cursor = step_within(pane->cursor, rows, pane->table.rows.count);
  // Going to the top means wanting to see what leads.
  pane->follows = table_pane_row(pane) && (rows >= 0 || pane->cursor > 0);
  if (pane->follows) pane->key = key_of(pane, pane->cursor);
}

bool table_pane_search(struct table_pane *pane, const char *text, int first, int direction) {
  long count = (long)pane->table.rows.count;
  for (long i = 0; i < count; i++) {
    size_t index = (size_t)(((long)pane->cursor + count + first + i * direction) % count);
    if (!row_mentions(&pane->table, pane->table.rows.items[index], text)) continue;
    pane->cursor = index;
    table_pane_move(pane, 0);
    return true;
  }
  return false;
}

void table_pane_sort(struct table_pane *pane, const struct column *column, bool inverted) {
  pane->table.sorted_by = column;
  pane->table.inverted = inverted;
  pane->cursor = 0;
  pane->follows = false;
}

const struct column *table_neighbour(const struct table *table, int direction) {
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

void table_pane_draw(struct table_pane *pane, struct area area) {
  struct table *table = &pane->table;
  int rows = area.height - 1;
  if (rows < 0) return;
  pane->top = scrolled_to(pane->top, pane->cursor, table->rows.count, rows);
  size_t end = MIN(pane->top + (size_t)rows, table->rows.count);
  // The last column is for the arrow of a sorted figure.
  table_fit(table, COLS - 1, pane->top, (size_t)rows);

  struct draft lines;
  print_table_heading(draft_begin(&lines), table);
  for (size_t i = pane->top; i < end; i++)
    print_table_row(lines.stream, table, table->rows.items[i]);
  const char *text = draw_line(area.y++, draft_text(&lines), AS_BAR);
  for (size_t i = pane->top; i < end; i++)
    text = draw_line(area.y++, text, i == pane->cursor ? AS_SELECTED : AS_STYLED);
  draft_release(&lines);
}

const struct column *table_pane_column_at(const struct table_pane *pane, int x) {
  const struct table *table = &pane->table;
  FOR_EACH_COLUMN (column, table->columns) {
    int width = table->widths[column - table->columns];
    if (width > 0 && (x -= width + COLUMN_GAP) < 0) return column;
  }
  return NULL;
}

void table_pane_print_details(FILE *out, const struct table_pane *pane) {
  const struct table *table = &pane->table;
  const void *row = table_pane_row(pane);
  if (table->columns == site_columns) {
    print_site(out, row);
  } else if (table->columns == error_columns) {
    print_error(out, row);
  } else {
    FOR_EACH_COLUMN (column, table->columns) {
      if (!column->key || !has_column(table->features, column)) continue;
      struct figure figure = figure_in(row, column);
      const char *text = text_in(row, column);
      fputs(LABEL, out);
      int width = 0;
      for (; column->key[width]; width++)
        fputc(column->key[width] == '_' ? ' ' : column->key[width], out);
      fprintf(out, PLAIN "%*s%s\n", 20 - width, "", text ? text : figure.text);
    }
  }
}
