#include "heaptop/map_pane.h"

#include "common/style.h"
#include "heaptop/terminal.h"

#include <string.h>

enum { DETAIL_LINES = 2, LEGEND_LINES = 2, ROWS_BEFORE_LEGEND = 3 };

struct place {
  size_t row;
  int cell;
};

static bool segment_mentions(const struct map_segment *segment, const char *text) {
  return strcasestr(segment->owner, text) || strcasestr(segment->state, text);
}

static void lay_out(struct map_pane *pane) {
  int cells = map_cells_in_width(COLS);
  uint64_t slices = pane->slices;
  if (slices == 0) slices = map_scale_for(&pane->map, cells, (size_t)pane->height);
  map_grid_build(&pane->grid, &pane->map, cells, slices);
}

void map_pane_arrange(struct map_pane *pane, const struct watch *watch, const char *filter) {
  struct heap_map *map = &pane->map;
  heap_map_build(map, &watch->source.snapshot, &watch->now);
  size_t kept = 0;
  for (size_t i = 0; i < map->segments.count; i++)
    if (segment_mentions(&map->segments.items[i], filter))
      map->segments.items[kept++] = map->segments.items[i];
  map->segments.count = kept;
  lay_out(pane);
}

void map_pane_release(struct map_pane *pane) {
  heap_map_release(&pane->map);
  free(pane->grid.rows.items);
}

// The map has at least one row.
static struct place cursor_of(const struct map_pane *pane) {
  const struct map_row *rows = pane->grid.rows.items;
  size_t index = 0;
  while (index + 1 < pane->grid.rows.count && rows[index + 1].start <= pane->address) index++;
  const struct map_row *row = &rows[index];
  uint64_t offset = excess(MIN(pane->address, row->end - 1), row->start);
  return (struct place){index, (int)(offset / row->cell_bytes)};
}

static void go_to(struct map_pane *pane, size_t index, int cell) {
  const struct map_row *row = &pane->grid.rows.items[index];
  pane->address = row->start + step_within(0, cell, (size_t)cells_in_row(row)) * row->cell_bytes;
}

void map_pane_move(struct map_pane *pane, long rows, int cells) {
  size_t count = pane->grid.rows.count;
  if (count == 0) return;
  struct place place = cursor_of(pane);
  int cell = place.cell + cells;
  if (cell < 0 && place.row > 0)
    go_to(pane, place.row - 1, pane->grid.cells);
  else if (cell >= cells_in_row(&pane->grid.rows.items[place.row]) && place.row + 1 < count)
    go_to(pane, place.row + 1, 0);
  else
    go_to(pane, step_within(place.row, rows, count), cell);
}

bool map_pane_point(struct map_pane *pane, int line, int x) {
  size_t index = pane->top + (size_t)line - 1;
  if (line < 1 || line > pane->height || index >= pane->grid.rows.count) return false;
  uint64_t before = pane->address;
  go_to(pane, index, x - MAP_MARGIN);
  return pane->address == before;
}

void map_pane_zoom(struct map_pane *pane, bool closer) {
  uint64_t widest = map_scale_for(&pane->map, pane->grid.cells, 0);
  uint64_t slices = pane->grid.slices;
  pane->slices = closer ? MAX(slices / 2, 1) : MIN(slices * 2, widest);
  lay_out(pane);
}

bool map_pane_search(struct map_pane *pane, const char *text, int first, int direction) {
  const struct map_segment *segments = pane->map.segments.items;
  long count = (long)pane->map.segments.count;
  if (count == 0) return false;
  bool by_address = strncmp(text, "0x", 2) == 0;
  uint64_t address = strtoull(text, NULL, 16);
  long here = pane->grid.rows.items[cursor_of(pane).row].segment - segments;
  for (long i = 0; i < count; i++) {
    const struct map_segment *segment = &segments[(here + count + first + i * direction) % count];
    if (by_address ? address - segment->start < segment->size : segment_mentions(segment, text)) {
      pane->address = by_address ? address : segment->start;
      return true;
    }
  }
  return false;
}

void map_pane_draw(struct map_pane *pane, struct area area) {
  int footer = area.height > 1 + DETAIL_LINES ? DETAIL_LINES : 0;
  if (area.height >= 1 + ROWS_BEFORE_LEGEND + DETAIL_LINES + LEGEND_LINES) footer += LEGEND_LINES;
  pane->height = MAX(area.height - 1 - footer, 0);
  lay_out(pane);
  const struct map_grid *grid = &pane->grid;
  if (area.height < 1) return;

  struct draft lines;
  print_map_heading(draft_begin(&lines), grid);
  draw_line(area.y, draft_text(&lines), AS_BAR);
  draft_release(&lines);
  if (grid->rows.count == 0 || pane->height == 0) return;

  struct place cursor = cursor_of(pane);
  const struct map_row *row = &grid->rows.items[cursor.row];
  pane->top = scrolled_to(pane->top, cursor.row, grid->rows.count, pane->height);
  FILE *out = draft_begin(&lines);
  for (size_t i = pane->top; i < pane->top + (size_t)pane->height; i++) {
    if (i < grid->rows.count)
      print_map_row(out, grid, &grid->rows.items[i], COLS);
    else
      fputc('\n', out);
  }
  fputs(STRONG, out);
  print_cell(out, &pane->map, row, cursor.cell);
  fputs("\n" LABEL "in ", out);
  print_segment(out, row->segment);
  fputc('\n', out);
  print_map_legend(out, grid, terminal_has_colour());
  draw_lines(area.y + 1, draft_text(&lines), area.height - 1);
  draft_release(&lines);
  // A reversed full block would look like a gap, so the cursor has a glyph of its own.
  int y = area.y + 1 + (int)(cursor.row - pane->top);
  highlight(y, 0, MAP_MARGIN - 2);
  mvaddstr(y, MAP_MARGIN + cursor.cell, glyph("◆", "X"));
  highlight(y, MAP_MARGIN + cursor.cell, 1);
}

void map_pane_print_details(FILE *out, const struct map_pane *pane) {
  if (pane->grid.rows.count == 0) return;
  struct place cursor = cursor_of(pane);
  const struct map_row *row = &pane->grid.rows.items[cursor.row];
  uint64_t start = row->start + (uint64_t)cursor.cell * row->cell_bytes;
  fputs(HEADING, out);
  print_segment(out, row->segment);
  fputc('\n', out);
  for (const struct span *span = span_at(&pane->map, row->segment, start);; span++) {
    print_span(out, span);
    fputc('\n', out);
    if (span_end(span) >= MIN(start + row->cell_bytes, row->end)) break;
  }
}
