#include "heapdump/embed.h"
#include "heapdump/formats.h"
#include "render/describe.h"
#include "render/notes.h"
#include "render/style.h"
#include "render/tables.h"

#include <inttypes.h>

enum { SITES_SHOWN = 20, LABEL_COLUMNS = 90 };

static const char head[] =
    "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"
    "<meta name=\"viewport\" content=\"width=device-width\">\n"
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; "
    "style-src 'unsafe-inline'; script-src 'unsafe-inline'\">\n";

EMBED(map_style, "heapdump/map_page/map.css");
EMBED(map_script, "heapdump/map_page/map.js");

static void print_stack_details(FILE *out, const struct stack *stack) {
  MEMSTREAM(label);
  MEMSTREAM(calls);
  print_stack_label(label.stream, stack, LABEL_COLUMNS);
  print_stack(calls.stream, stack);
  fputs("<details><summary>", out);
  print_markup_text(out, memstream_text(&label));
  fputs("</summary><pre>", out);
  print_markup_text(out, memstream_text(&calls));
  fputs("</pre></details>", out);
}

static bool begin_cell(FILE *out, const char *tag, const struct column *column) {
  if (!column->title || !has_column(0, column)) return false;
  fprintf(out, "<%s%s>", tag, is_figure(column) ? "" : " class=\"text\"");
  return true;
}

static void print_cells(FILE *out, const struct column *columns, const void *row) {
  FOR_EACH_COLUMN (column, columns) {
    if (!begin_cell(out, "td", column)) continue;
    if (column->type == VALUE_STACK)
      print_stack_details(out, value_in(row, column));
    else if (column->type == VALUE_BAR)
      fprintf(out, "<div class=\"bar\" style=\"width: %.0fpx\"></div>",
              300 * *(const double *)value_in(row, column));
    else if (text_in(row, column))
      print_markup_text(out, text_in(row, column));
    else
      print_markup_text(out, figure_in(row, column).text);
  }
}

static void print_section(FILE *out, const char *title, const struct table *table) {
  if (table->rows.count == 0) return;
  fprintf(out, "<h2>%s</h2>\n<table>\n<thead><tr>", title);
  FOR_EACH_COLUMN (column, table->columns)
    if (begin_cell(out, "th", column)) fputs(column->title, out);
  fputs("<tbody>\n", out);
  for (size_t i = 0; i < table->rows.count; i++) {
    const void *row = table->rows.items[i];
    if (table->columns == class_columns)
      fprintf(out, "<tr class=\"c%" PRIu64 "\">", ((const struct class_row *)row)->index);
    else
      fputs("<tr>", out);
    print_cells(out, table->columns, row);
    fputc('\n', out);
  }
  fputs("</table>\n", out);
}

void write_html(const struct job *job) {
  FILE *out = job->out;
  const struct summary *summary = summary_of(job);
  fprintf(out, "%s<style>\n%s</style>\n<style id=\"focus\"></style>\n<title>Heap of ", head,
          map_style);
  print_markup_text(out, summary->process.command);
  fputs("</title>\n", out);
  write_svg(job);
  fputs("<p>Point at a page for its details. Click a page or a size class to pick out that class.",
        out);

  struct table table = {.columns = NULL};
  tabulate_classes(&table, summary);
  print_section(out, "Size classes", &table);
  tabulate_sites(&table, summary);
  table_sort(&table, find_column(site_columns, "live_bytes"), false);
  table_limit(&table, SITES_SHOWN);
  print_section(out, "Largest sites", &table);
  tabulate_threads(&table, summary);
  print_section(out, "Threads", &table);
  table_release(&table);

  MEMSTREAM(text);
  for (size_t i = 0; i < summary->errors.count; i++) {
    print_error(text.stream, &summary->errors.items[i]);
    fputc('\n', text.stream);
  }
  print_notes(text.stream, site_notes(summary));
  fputs(summary->errors.count > 0 ? "<h2>Errors</h2>\n" : "", out);
  fputs("<pre class=\"notes\">", out);
  print_markup_text(out, memstream_text(&text));
  fprintf(out, "</pre>\n<div id=\"tip\" hidden></div>\n<script>\n%s</script>\n</html>\n",
          map_script);
}
