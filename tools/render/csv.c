#include "render/csv.h"

#include "render/memstream.h"
#include "symbols/stack.h"

#include <string.h>

static void print_text(FILE *out, const char *text) {
  fputc('"', out);
  // A spreadsheet would run these as formulas, quoted or not.
  char first = text[strspn(text, " ")];
  if (first && strchr("=+-@", first)) fputc('\'', out);
  for (; *text; text++) {
    if (*text == '"') fputc('"', out);
    fputc(*text, out);
  }
  fputc('"', out);
}

static void print_calls(FILE *out, const struct stack *stack) {
  MEMSTREAM(calls);
  struct stack_walk walk = {.stack = stack};
  const char *separator = "";
  for (const struct call *call; (call = next_call(&walk)); separator = " < ") {
    char name[SHORT_NAME_BYTES];
    call_short_name(call, name, sizeof name);
    fprintf(calls.stream, "%s%s", separator, name);
    if (call->file) fprintf(calls.stream, " %s:%u", call->file, call->line);
  }
  print_text(out, memstream_text(&calls));
}

void print_csv_heading(FILE *out, const struct column *columns, unsigned features) {
  FOR_EACH_COLUMN (column, columns)
    if (column->key && has_column(features, column))
      fprintf(out, "%s%s", column == columns ? "" : ",", column->key);
}

void print_csv_fields(FILE *out, const struct column *columns, unsigned features, const void *row) {
  FOR_EACH_COLUMN (column, columns) {
    if (!column->key || !has_column(features, column)) continue;
    if (column != columns) fputc(',', out);
    if (column->type == VALUE_STACK)
      print_calls(out, value_in(row, column));
    else if (text_in(row, column))
      print_text(out, text_in(row, column));
    else if (column->type == VALUE_CLASS)
      print_text(out, figure_in(row, column).text);
    else
      fputs(exact_figure_in(row, column).text, out);
  }
}

void print_csv(FILE *out, const struct table *table) {
  print_csv_heading(out, table->columns, table->features);
  fputc('\n', out);
  for (size_t i = 0; i < table->rows.count; i++) {
    print_csv_fields(out, table->columns, table->features, table->rows.items[i]);
    fputc('\n', out);
  }
}
