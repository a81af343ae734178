#include "render/table.h"

#include "render/describe.h"
#include "render/style.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

bool is_unknown(const void *row, const struct column *column) {
  const void *value = value_in(row, column);
  switch (column->type) {
  case VALUE_COUNT:
  case VALUE_BYTES:
  case VALUE_DURATION: return *(const uint64_t *)value == UNKNOWN;
  case VALUE_RATIO: return isnan(*(const double *)value);
  default: return false;
  }
}

const char *text_in(const void *row, const struct column *column) {
  const void *value = value_in(row, column);
  if (column->type == VALUE_STRING) return *(const char *const *)value;
  return column->type == VALUE_TEXT ? value : NULL;
}

static struct figure class_name(const struct class_row *class) {
  static const char *const names[] = {"large", "huge", "guarded"};
  if (class->index < REGION_CLASS_LARGE) return format_bytes(class->block_size);
  return figure_of("%s", names[class->index - REGION_CLASS_LARGE]);
}

struct figure figure_in(const void *row, const struct column *column) {
  const uint64_t *number = value_in(row, column);
  const int64_t *change = value_in(row, column);
  const double *real = value_in(row, column);
  if (is_unknown(row, column)) return figure_of("?");
  switch (column->type) {
  case VALUE_COUNT: return format_count(*number);
  case VALUE_BYTES: return format_bytes(*number);
  case VALUE_ADDRESS: return figure_of("0x%" PRIx64, *number);
  case VALUE_SITE_ID: return figure_of("%012" PRIx64, *number);
  case VALUE_TIME: return format_local_time(*number);
  case VALUE_DURATION: return format_duration(*number);
  case VALUE_COUNT_CHANGE: return format_count_change(*change);
  case VALUE_BYTES_CHANGE: return format_bytes_change(*change);
  case VALUE_RATE: return format_rate(*real);
  case VALUE_RATIO: return format_percent(*real);
  case VALUE_CLASS: return class_name(value_in(row, column));
  case VALUE_FLAG: return figure_of("%s", *(const bool *)value_in(row, column) ? "true" : "false");
  default: return figure_of("%" PRIu64, *number);
  }
}

struct figure exact_figure_in(const void *row, const struct column *column) {
  const void *value = value_in(row, column);
  if (is_unknown(row, column)) return figure_of("%s", "");
  switch (column->type) {
  case VALUE_COUNT:
  case VALUE_BYTES: return figure_of("%" PRIu64, *(const uint64_t *)value);
  case VALUE_COUNT_CHANGE:
  case VALUE_BYTES_CHANGE: return figure_of("%" PRId64, *(const int64_t *)value);
  case VALUE_RATE:
  case VALUE_RATIO: return figure_of("%.4f", *(const double *)value);
  case VALUE_TIME: return format_utc(*(const uint64_t *)value);
  case VALUE_DURATION: return figure_of("%.3f", (double)*(const uint64_t *)value / NS_PER_SECOND);
  default: return figure_in(row, column);
  }
}

const struct column *find_column(const struct column *columns, const char *key) {
  FOR_EACH_COLUMN (column, columns)
    if (column->key && strcmp(column->key, key) == 0) return column;
  return NULL;
}

static int compare_values(const void *a, const void *b, enum value_type type) {
  switch (type) {
  case VALUE_TEXT: return strcasecmp(a, b);
  case VALUE_STRING: return strcasecmp(*(const char *const *)a, *(const char *const *)b);
  case VALUE_STACK: return compare_stacks(a, b);
  case VALUE_COUNT_CHANGE:
  case VALUE_BYTES_CHANGE: return COMPARE(*(const int64_t *)a, *(const int64_t *)b);
  case VALUE_RATE:
  case VALUE_RATIO:
  case VALUE_BAR: return COMPARE(*(const double *)a, *(const double *)b);
  default: return COMPARE(*(const uint64_t *)a, *(const uint64_t *)b);
  }
}

static bool is_label(const struct column *column) {
  enum value_type type = column->type;
  return type == VALUE_NUMBER || type == VALUE_ADDRESS || type == VALUE_SITE_ID ||
         type == VALUE_TEXT || type == VALUE_STRING || type == VALUE_CLASS || type == VALUE_STACK;
}

static bool is_descending(const struct table *table) {
  return is_label(table->sorted_by) == table->inverted;
}

int compare_rows(const struct table *table, const void *a, const void *b) {
  const struct column *column = table->sorted_by;
  int order = compare_values(value_in(a, column), value_in(b, column), column->type);
  if (order == 0) return COMPARE(a, b);
  return is_descending(table) ? -order : order;
}

static int compare_entries(const void *left, const void *right, void *table) {
  return compare_rows(table, *(const void *const *)left, *(const void *const *)right);
}

void table_sort(struct table *table, const struct column *column, bool inverted) {
  table->sorted_by = column;
  table->inverted = inverted;
  if (table->rows.count > 1)
    qsort_r(table->rows.items, table->rows.count, sizeof(void *), compare_entries, table);
}

bool row_mentions(const struct table *table, const void *row, const char *text) {
  FOR_EACH_COLUMN (column, table->columns) {
    if (!column->title || !is_label(column)) continue;
    const char *name = text_in(row, column);
    if (column->type == VALUE_STACK) {
      if (stack_mentions(value_in(row, column), text)) return true;
    } else if (name ? strcasestr(name, text) : strcasestr(figure_in(row, column).text, text)) {
      return true;
    }
  }
  return false;
}

void table_filter(struct table *table, const char *text) {
  if (!text || !*text) return;
  size_t kept = 0;
  for (size_t i = 0; i < table->rows.count; i++)
    if (row_mentions(table, table->rows.items[i], text))
      table->rows.items[kept++] = table->rows.items[i];
  table->rows.count = kept;
}

// A figure is never cut.
static int width_wanted(const struct table *table, const struct column *column, size_t first,
                        size_t count) {
  if (!column->title || !has_column(table->features, column)) return 0;
  int width = MAX(column->width, text_width(column->title));
  for (size_t i = first; is_figure(column) && i < MIN(first + count, table->rows.count); i++) {
    int needed = text_width(figure_in(table->rows.items[i], column).text);
    width = MAX(width, needed);
  }
  return width;
}

void table_fit(struct table *table, int width, size_t first, size_t count) {
  size_t columns = 0;
  int room = width + COLUMN_GAP;
  FOR_EACH_COLUMN (column, table->columns) {
    int wanted = table->widths[columns++] = width_wanted(table, column, first, count);
    if (wanted > 0) room -= wanted + COLUMN_GAP;
  }
  for (int drop = MAX_COLUMNS; drop > 0; drop--) {
    for (size_t i = 0; i < columns && room < 0; i++) {
      const struct column *column = &table->columns[i];
      if (column->drop != drop || table->widths[i] == 0 || column == table->sorted_by) continue;
      room += table->widths[i] + COLUMN_GAP;
      table->widths[i] = 0;
    }
  }
  size_t last = columns - 1;
  while (last > 0 && table->widths[last] == 0) last--;
  if (!is_figure(&table->columns[last])) table->widths[last] = MAX(table->widths[last] + room, 1);
}

static bool is_last_shown(const struct table *table, const struct column *column) {
  FOR_EACH_COLUMN (later, column + 1)
    if (table->widths[later - table->columns] > 0) return false;
  return true;
}

void print_table_heading(FILE *out, const struct table *table) {
  FOR_EACH_COLUMN (column, table->columns) {
    int width = table->widths[column - table->columns];
    if (width == 0) continue;
    const char *arrow = " ";
    if (column == table->sorted_by)
      arrow = is_descending(table) ? glyph("▼", "v") : glyph("▲", "^");
    int padding = MAX(width - text_width(column->title), 0);
    fprintf(out, HEADING "%*s%s%s%*s", is_figure(column) ? padding : 0, "", column->title, arrow,
            (is_figure(column) ? 0 : padding) + COLUMN_GAP - 1, "");
  }
  fputc('\n', out);
}

static const char *style_of_figure(const void *row, const struct column *column) {
  const void *value = value_in(row, column);
  if (is_unknown(row, column)) return FAINT;
  switch (column->type) {
  case VALUE_NUMBER:
  case VALUE_COUNT:
  case VALUE_BYTES: return *(const uint64_t *)value == 0 ? FAINT : PLAIN;
  case VALUE_RATE:
  case VALUE_RATIO: return *(const double *)value == 0 ? FAINT : PLAIN;
  case VALUE_COUNT_CHANGE:
  case VALUE_BYTES_CHANGE:
    return *(const int64_t *)value == 0 ? FAINT : *(const int64_t *)value > 0 ? CAUTION : GOOD;
  default: return PLAIN;
  }
}

static void print_value(FILE *out, const void *row, const struct column *column, int width,
                        bool last) {
  enum { LONGEST_BAR = 40 };
  const char *name = text_in(row, column);
  if (column->type == VALUE_STACK) {
    MEMSTREAM(label);
    print_stack_label(label.stream, value_in(row, column), width);
    print_fitted(out, memstream_text(&label), width);
  } else if (column->type == VALUE_BAR) {
    fputs(GOOD, out);
    print_bar(out, *(const double *)value_in(row, column), MIN(width, LONGEST_BAR));
  } else if (column->type == VALUE_CLASS) {
    fprintf(out, "%*s", width, figure_in(row, column).text);
  } else if (name) {
    print_fitted(out, name, last ? text_width(name) : width);
  } else {
    fprintf(out, "%s%*s", style_of_figure(row, column), width, figure_in(row, column).text);
  }
}

void print_table_row(FILE *out, const struct table *table, const void *row) {
  FOR_EACH_COLUMN (column, table->columns) {
    int width = table->widths[column - table->columns];
    if (width == 0) continue;
    print_value(out, row, column, width, is_last_shown(table, column));
    fprintf(out, PLAIN "%*s", COLUMN_GAP, "");
  }
  fputc('\n', out);
}

void print_table(FILE *out, const struct table *table, int width) {
  struct table fitted = *table;
  table_fit(&fitted, width, 0, table->rows.count);
  print_table_heading(out, &fitted);
  for (size_t i = 0; i < table->rows.count; i++)
    print_table_row(out, &fitted, table->rows.items[i]);
}
