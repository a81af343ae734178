// Rows of any struct, described by columns. One description serves text, JSON, CSV and heaptop.
#pragma once

#include "render/units.h"
#include "snapshot/summary.h"

enum value_type {
  VALUE_NUMBER, // uint64_t, like the next six
  VALUE_COUNT,
  VALUE_BYTES,
  VALUE_ADDRESS,
  VALUE_SITE_ID,
  VALUE_TIME,
  VALUE_DURATION,
  VALUE_COUNT_CHANGE, // int64_t
  VALUE_BYTES_CHANGE,
  VALUE_RATE, // double
  VALUE_RATIO,
  VALUE_BAR,
  VALUE_FLAG,   // bool
  VALUE_TEXT,   // an array of printable characters
  VALUE_STRING, // a pointer to such
  VALUE_CLASS,  // struct class_row
  VALUE_STACK,  // struct stack
};

// What a table has been given beyond one snapshot's figures.
enum { WITH_RATES = 1, WITH_GROWTH = 2, WITH_PINNED = 4 };

// A list of columns ends with one that has neither key nor title.
struct column {
  const char *key;   // in JSON and CSV; NULL if it is only for people
  const char *title; // NULL if it is only for programs
  enum value_type type;
  unsigned offset;
  int width;      // the least; the last column shown takes what is left
  int drop;       // the highest is the first to go when the line is too long; 0 stays
  unsigned needs; // WITH_ flags
};

// For the rows of the struct that ROW names.
#define AT(field) .offset = offsetof(struct ROW, field)

enum { MAX_COLUMNS = 32 };

// Empty when zeroed, but for `columns`. The rows are borrowed.
struct table {
  const struct column *columns;
  unsigned features; // WITH_ flags
  ARRAY_OF(const void *) rows;
  const struct column *sorted_by; // or NULL
  bool inverted;
  int widths[MAX_COLUMNS]; // set by table_fit; 0 for a column that is left out
};

enum { COLUMN_GAP = 2 };

#define FOR_EACH_COLUMN(name, columns)                                                             \
  for (const struct column *(name) = (columns); (name)->key || (name)->title; (name)++)

static inline const void *value_in(const void *row, const struct column *column) {
  return (const char *)row + column->offset;
}

// For a table that is sorted by a count or by bytes. What is unknown counts as 0.
static inline uint64_t sort_value(const struct table *table, size_t row) {
  return or_zero(*(const uint64_t *)value_in(table->rows.items[row], table->sorted_by));
}

static inline bool has_column(unsigned features, const struct column *column) {
  return (column->needs & ~features) == 0;
}

// Figures are set flush right.
static inline bool is_figure(const struct column *column) {
  return column->type != VALUE_TEXT && column->type != VALUE_STRING &&
         column->type != VALUE_STACK && column->type != VALUE_BAR;
}

// Such a value is "?" for people, null in JSON and empty in CSV.
bool is_unknown(const void *row, const struct column *column);
// NULL for a column that is not text.
const char *text_in(const void *row, const struct column *column);
// For the other columns, except bars and stacks.
struct figure figure_in(const void *row, const struct column *column);
// The same as JSON and CSV have it, without quotes.
struct figure exact_figure_in(const void *row, const struct column *column);

const struct column *find_column(const struct column *columns, const char *key);
// Amounts go largest first, and names and ids smallest first. Equal rows keep their order.
void table_sort(struct table *table, const struct column *column, bool inverted);
// Negative if `a` comes first in the table's order.
int compare_rows(const struct table *table, const void *a, const void *b);
// Whether a name, id or stack of the row has `text` in it, in any case.
bool row_mentions(const struct table *table, const void *row, const char *text);
void table_filter(struct table *table, const char *text);

static inline void table_limit(struct table *table, uint64_t rows) {
  table->rows.count = MIN(table->rows.count, rows);
}

static inline void table_release(struct table *table) { free(table->rows.items); }

// Chooses the columns and their widths for a range of rows.
void table_fit(struct table *table, int width, size_t first, size_t count);
void print_table_heading(FILE *out, const struct table *table);
void print_table_row(FILE *out, const struct table *table, const void *row);
// Fits and prints all of it.
void print_table(FILE *out, const struct table *table, int width);
