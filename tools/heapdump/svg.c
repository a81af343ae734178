#include "heapdump/formats.h"
#include "render/map_grid.h"
#include "render/notes.h"
#include "render/style.h"

#include <inttypes.h>
#include <string.h>

// In pixels, but for the first two.
enum {
  CELLS = 128,
  ROWS_WANTED = 48,
  CELL_WIDTH = 7,
  ROW_HEIGHT = 16,
  SEGMENT_GAP = 6,
  MARGIN = 16,
  LINE = 20,
  LEFT = 130,
  RIGHT = LEFT + CELLS * CELL_WIDTH,
  WIDTH = RIGHT + 214,
  GUARD_WIDTH = 3,
  TOP = MARGIN + 4 * LINE,
};

#define FREE_COLOUR "#b9dfb4"
#define PURGED_COLOUR "#efefef"
#define GUARD_COLOUR "#d62f2f"

enum hue { HUE_OWNED = 212, HUE_ABANDONED = 290, HUE_GUARDED = 32 };

void print_markup_text(FILE *out, const char *text) {
  for (; *text; text++) {
    if (strchr("<>&\"'", *text))
      fprintf(out, "&#%d;", *text);
    else if (!is_style_mark((unsigned char)*text))
      fputc(*text, out);
  }
}

// From a pale tint for an empty page to the hue's dark shade for a full one.
static struct figure shade(enum hue hue, double occupancy) {
  return figure_of("hsl(%d,70%%,%.0f%%)", hue, occupancy > 0 ? 80 - 48 * occupancy : 90);
}

static struct figure colour_of(const struct map_segment *segment, const struct span *span) {
  if (span->kind != SPAN_PAGE)
    return figure_of("%s", span->kind == SPAN_FREE ? FREE_COLOUR : PURGED_COLOUR);
  enum hue hue = span->page.guarded ? HUE_GUARDED : HUE_OWNED;
  return shade(segment->abandoned ? HUE_ABANDONED : hue, span_occupancy(span));
}

static void begin_box(FILE *out, double x, size_t y, double width, const char *colour) {
  fprintf(out, "<rect x=\"%.5g\" y=\"%zu\" width=\"%.4g\" height=\"%d\" fill=\"%s\"", x, y, width,
          ROW_HEIGHT - 1, colour);
}

static void print_guard(FILE *out, double x, size_t y) {
  begin_box(out, x, y, GUARD_WIDTH, GUARD_COLOUR);
  fputs("><title>guard</title></rect>\n", out);
}

// `y` is the top of the line.
static void print_words(FILE *out, int x, size_t y, const char *attributes, const char *text,
                        int columns) {
  MEMSTREAM(fitted);
  print_fitted(fitted.stream, text, MIN(columns, text_width(text)));
  fprintf(out, "<text x=\"%d\" y=\"%zu\"%s>", x, y + 12, attributes);
  print_markup_text(out, memstream_text(&fitted));
  fputs("</text>\n", out);
}

static double x_of(const struct map_row *row, uint64_t address) {
  address = MIN(MAX(address, row->start), row->end);
  return LEFT + (double)(address - row->start) / (double)row->cell_bytes * CELL_WIDTH;
}

static void print_spans(FILE *out, const struct heap_map *map, const struct map_row *row,
                        size_t y) {
  for (const struct span *span = span_at(map, row->segment, row->start);; span++) {
    double x = x_of(row, span->page.start);
    double width = x_of(row, span_end(span)) - x;
    // A gap shows where one page ends and the next begins, if they are wide enough for one.
    begin_box(out, x, y, width > 3 ? width - 1 : width, colour_of(row->segment, span).text);
    if (span->kind == SPAN_PAGE) fprintf(out, " class=\"c%u\"", span->page.size_class);
    fputs("><title>", out);
    print_span(out, span);
    fputs("</title></rect>\n", out);
    if (span->page.guard_after && span_end(span) <= row->end) {
      begin_box(out, x + width - 1, y, 1, GUARD_COLOUR);
      fputs("/>\n", out);
    }
    if (span_end(span) >= row->end) return;
  }
}

// Returns where the next row goes.
static size_t print_row(FILE *out, const struct heap_map *map, const struct map_row *row,
                        size_t y) {
  const struct map_segment *segment = row->segment;
  if (row->start == segment->start) {
    MEMSTREAM(details);
    print_segment(details.stream, segment);
    fputs("<g><title>", out);
    print_markup_text(out, memstream_text(&details));
    fputs("</title>\n", out);
    print_words(out, MARGIN, y, "", figure_of("0x%" PRIx64, row->start).text, 15);
    print_words(out, RIGHT + 76, y, " text-anchor=\"end\"", format_bytes(segment->live_bytes).text,
                10);
    print_words(out, RIGHT + 88, y, "", segment->owner, 15);
    if (segment->guard_bytes > 0) print_guard(out, LEFT - GUARD_WIDTH - 1, y);
  }
  print_spans(out, map, row, y);
  if (row->end < segment->start + segment->size) return y + ROW_HEIGHT;
  if (segment->guard_bytes > 0) print_guard(out, x_of(row, row->end), y);
  fputs("</g>\n", out);
  return y + ROW_HEIGHT + SEGMENT_GAP;
}

static void print_legend(FILE *out, const struct map_grid *grid, size_t y) {
  enum { CHARACTER_WIDTH = 7, BOX = 12 };
  const struct {
    struct figure colour;
    const char *meaning;
  } keys[] = {
      {shade(HUE_OWNED, 0), "empty page"},
      {shade(HUE_OWNED, 0.25), "25%"},
      {shade(HUE_OWNED, 0.5), "50%"},
      {shade(HUE_OWNED, 0.75), "75%"},
      {shade(HUE_OWNED, 1), "full"},
      {shade(HUE_ABANDONED, 0.6), "abandoned"},
      {shade(HUE_GUARDED, 0.6), "guarded blocks"},
      {{FREE_COLOUR}, "free"},
      {{PURGED_COLOUR}, "purged"},
      {{GUARD_COLOUR}, "guard"},
  };
  int x = MARGIN;
  for (size_t i = 0; i < COUNT_OF(keys); i++) {
    begin_box(out, x, y, BOX, keys[i].colour.text);
    fputs("/>\n", out);
    print_words(out, x + BOX + 5, y, "", keys[i].meaning, INT32_MAX);
    x += 3 * BOX + CHARACTER_WIDTH * text_width(keys[i].meaning);
  }
  struct figure row_bytes = format_bytes(grid->slices * CELLS * REGION_SLICE_BYTES);
  print_words(out, RIGHT, y, " text-anchor=\"end\"", figure_of("1 row = %s", row_bytes.text).text,
              INT32_MAX);
  print_words(out, RIGHT + 76, y, " text-anchor=\"end\" font-weight=\"bold\"", "live", INT32_MAX);
  print_words(out, RIGHT + 88, y, " font-weight=\"bold\"", "owner", INT32_MAX);
}

enum { LINE_COLUMNS = 165 };

static void print_heading(FILE *out, const struct summary *summary) {
  const struct process_info *process = &summary->process;
  const struct totals *totals = &summary->totals;
  print_words(out, MARGIN, MARGIN, " font-size=\"16\" font-weight=\"bold\"", process->command, 120);
  MEMSTREAM(line);
  fprintf(line.stream,
          "pid %" PRIu64 ", %s mode, %s: %s live in %s, %s committed, %s quarantined, %s "
          "fragmentation, %s",
          process->pid, process->mode_name, format_local_time(process->time_ns).text,
          format_bytes(totals->usage.live_bytes).text,
          format_amount(totals->usage.live_blocks, "block").text,
          format_bytes(totals->committed_bytes).text, format_bytes(totals->quarantined_bytes).text,
          format_percent(totals->fragmentation).text, format_amount(totals->errors, "error").text);
  print_words(out, MARGIN, MARGIN + LINE + 4, "", memstream_text(&line), LINE_COLUMNS);
}

void write_svg(const struct job *job) {
  FILE *out = job->out;
  const struct heap_map *map = &job->map;
  struct notes notes = gap_notes(summary_of(job));
  struct map_grid grid = {.map = map};
  map_grid_build(&grid, map, CELLS, map_scale_for(map, CELLS, ROWS_WANTED));
  size_t height = TOP + grid.rows.count * ROW_HEIGHT + map->segments.count * SEGMENT_GAP +
                  notes.lines.count * LINE + MARGIN;
  fprintf(out,
          "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%zu\" "
          "viewBox=\"0 0 %d %zu\" font-family=\"monospace\" font-size=\"12\" fill=\"#222\">\n"
          "<rect width=\"100%%\" height=\"100%%\" fill=\"#fff\"/>\n",
          WIDTH, height, WIDTH, height);
  print_heading(out, summary_of(job));
  print_legend(out, &grid, TOP - LINE - SEGMENT_GAP);
  size_t y = TOP;
  for (size_t i = 0; i < grid.rows.count; i++) y = print_row(out, map, &grid.rows.items[i], y);
  for (size_t i = 0; i < notes.lines.count; i++, y += LINE)
    print_words(out, MARGIN, y, " fill=\"" GUARD_COLOUR "\"", notes.lines.items[i].text,
                LINE_COLUMNS);
  fputs("</svg>\n", out);
  free(grid.rows.items);
  free(notes.lines.items);
}
