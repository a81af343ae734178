#include "render/map_grid.h"

#include "render/style.h"
#include "render/units.h"

#include <inttypes.h>

enum { RIGHT_MARGIN = 18, CELL_STEP = 16 };

enum cell_kind {
  EMPTY,
  QUARTER,
  HALF,
  THREE_QUARTERS,
  FULL,
  FEW_GUARDED,
  MANY_GUARDED,
  DIRTY,
  PURGED
};

static const struct {
  const char *unicode, *ascii, *style;
} cell_kinds[] = {
    [EMPTY] = {"_", "_", GOOD},
    [QUARTER] = {"░", ":", GOOD},
    [HALF] = {"▒", "+", GOOD},
    [THREE_QUARTERS] = {"▓", "*", GOOD},
    [FULL] = {"█", "#", GOOD},
    [FEW_GUARDED] = {"g", "g", CAUTION},
    [MANY_GUARDED] = {"G", "G", CAUTION},
    [DIRTY] = {"-", "-", FREE},
    [PURGED] = {"·", ".", FAINT},
};

static const char *glyph_of(enum cell_kind kind) {
  return glyph(cell_kinds[kind].unicode, cell_kinds[kind].ascii);
}

static const char *guard_glyph(void) { return glyph("┃", "|"); }

int map_cells_in_width(int width) {
  int room = width - MAP_MARGIN - RIGHT_MARGIN;
  return MAX(room / CELL_STEP * CELL_STEP, CELL_STEP);
}

static uint64_t divide_up(uint64_t a, uint64_t b) { return (a + b - 1) / b; }

uint64_t map_scale_for(const struct heap_map *map, int cells, size_t rows) {
  uint64_t row_bytes = (uint64_t)cells * REGION_SLICE_BYTES;
  for (uint64_t slices = 1;; slices++) {
    size_t needed = 0;
    for (size_t i = 0; i < map->segments.count; i++) {
      const struct map_segment *segment = &map->segments.items[i];
      needed += segment->single ? 1 : divide_up(segment->size, slices * row_bytes);
    }
    if (needed <= MAX(rows, map->segments.count)) return slices;
  }
}

void map_grid_build(struct map_grid *grid, const struct heap_map *map, int cells, uint64_t slices) {
  grid->map = map;
  grid->cells = cells;
  grid->slices = slices;
  ARRAY_RESIZE(grid->rows, 0);
  for (size_t i = 0; i < map->segments.count; i++) {
    const struct map_segment *segment = &map->segments.items[i];
    uint64_t cell_bytes = slices * REGION_SLICE_BYTES;
    if (segment->single) cell_bytes = MAX(cell_bytes, divide_up(segment->size, (uint64_t)cells));
    uint64_t row_bytes = cell_bytes * (uint64_t)cells;
    uint64_t end = segment->start + segment->size;
    for (uint64_t start = segment->start; start < end; start += row_bytes)
      *ARRAY_APPEND(grid->rows) =
          (struct map_row){segment, start, MIN(start + row_bytes, end), cell_bytes};
  }
}

struct cell {
  const struct span *first;
  size_t spans, pages;
  uint64_t size, bytes_of_kind[SPAN_PURGED + 1], guarded_bytes;
  double occupancy;
  bool has_guard;
};

static struct cell measure_cell(const struct heap_map *map, const struct map_row *row, int index) {
  uint64_t start = row->start + (uint64_t)index * row->cell_bytes;
  uint64_t end = MIN(start + row->cell_bytes, row->end);
  struct cell cell = {.first = span_at(map, row->segment, start), .size = end - start};
  for (const struct span *span = cell.first;; span++) {
    uint64_t bytes = MIN(span_end(span), end) - MAX(span->page.start, start);
    cell.spans++;
    cell.pages += span->kind == SPAN_PAGE;
    cell.bytes_of_kind[span->kind] += bytes;
    cell.occupancy += span_occupancy(span) * ratio_of(bytes, cell.size);
    if (span->page.guarded) cell.guarded_bytes += bytes;
    if (span->page.guard_after && span_end(span) <= end) cell.has_guard = true;
    if (span_end(span) >= end) return cell;
  }
}

static enum cell_kind kind_of(const struct cell *cell) {
  if (cell->pages == 0) return cell->bytes_of_kind[SPAN_FREE] > 0 ? DIRTY : PURGED;
  if (cell->guarded_bytes > cell->bytes_of_kind[SPAN_PAGE] / 2)
    return cell->occupancy > 0.5 ? MANY_GUARDED : FEW_GUARDED;
  double full = cell->occupancy;
  return (enum cell_kind)((full > 0) + (full > 0.25) + (full > 0.5) + (full > 0.75));
}

void print_map_heading(FILE *out, const struct map_grid *grid) {
  fprintf(out, HEADING "%-*s%-*s LIVE OWNER\n", MAP_MARGIN, "SEGMENT", grid->cells + 1, "PAGES");
}

void print_map_row(FILE *out, const struct map_grid *grid, const struct map_row *row, int width) {
  const struct map_segment *segment = row->segment;
  bool first = row->start == segment->start;
  bool last = row->end == segment->start + segment->size;
  bool guarded = segment->guard_bytes > 0;
  fprintf(out, "%s%12" PRIx64 " " CAUTION "%s", first ? LABEL : FAINT, row->start,
          first && guarded ? guard_glyph() : " ");
  const char *present_style = NULL;
  for (int i = 0; i < cells_in_row(row); i++) {
    struct cell cell = measure_cell(grid->map, row, i);
    enum cell_kind kind = kind_of(&cell);
    const char *style = cell_kinds[kind].style;
    if (cell.has_guard) style = GUARDED;
    if (cell.pages > 0 && segment->abandoned) style = ABANDONED;
    fprintf(out, "%s%s", style == present_style ? "" : style, glyph_of(kind));
    present_style = style;
  }
  fprintf(out, CAUTION "%s" PLAIN, last && guarded ? guard_glyph() : " ");
  if (first) {
    fprintf(out, "%*s%5s %s", grid->cells - cells_in_row(row), "",
            format_percent(ratio_of(segment->live_bytes, segment->size)).text,
            segment->abandoned ? ABANDONED : PLAIN);
    struct figure size = format_bytes(segment->size);
    print_fitted(out, segment->single ? size.text : segment->owner,
                 width - MAP_MARGIN - grid->cells - (int)sizeof "| 100%");
  }
  fputc('\n', out);
}

static void print_key(FILE *out, enum cell_kind kind, const char *meaning) {
  fprintf(out, "%s%s" PLAIN " %s  ", cell_kinds[kind].style, glyph_of(kind), meaning);
}

void print_map_legend(FILE *out, const struct map_grid *grid, bool coloured) {
  print_key(out, EMPTY, "empty");
  print_key(out, QUARTER, "to 25%");
  print_key(out, HALF, "to 50%");
  print_key(out, THREE_QUARTERS, "to 75%");
  print_key(out, FULL, "to 100% full");
  fprintf(out, "1 cell = %s\n", format_bytes(grid->slices * REGION_SLICE_BYTES).text);
  print_key(out, DIRTY, "free");
  print_key(out, PURGED, "purged");
  fprintf(out, CAUTION "%s" PLAIN " guard  " CAUTION "gG" PLAIN " guarded blocks  ", guard_glyph());
  if (coloured)
    fprintf(out, GUARDED "%s" PLAIN " guard after  " ABANDONED "%s" PLAIN " abandoned",
            glyph_of(HALF), glyph_of(HALF));
  fputc('\n', out);
}

void print_map(FILE *out, const struct heap_map *map, int width, bool coloured) {
  enum { ROWS_WANTED = 32 };
  int cells = map_cells_in_width(width);
  struct map_grid grid = {.map = map};
  map_grid_build(&grid, map, cells, map_scale_for(map, cells, ROWS_WANTED));
  print_map_heading(out, &grid);
  for (size_t i = 0; i < grid.rows.count; i++)
    print_map_row(out, &grid, &grid.rows.items[i], width);
  fputc('\n', out);
  print_map_legend(out, &grid, coloured);
  free(grid.rows.items);
}

void print_span(FILE *out, const struct span *span) {
  const struct page *page = &span->page;
  fprintf(out, "0x%" PRIx64 " %s ", page->start, format_bytes(page->size).text);
  if (span->kind != SPAN_PAGE) {
    fputs(span->kind == SPAN_FREE ? "free, still committed" : "purged or never touched", out);
    return;
  }
  fprintf(out, "%spage of %s: %s/%s used, %s live%s", page->guarded ? "guarded " : "",
          format_bytes(page->block_size).text, format_count(page->used).text,
          format_count(page->capacity).text, format_bytes(page->live_bytes).text,
          page->guard_after ? ", guard after" : "");
}

void print_segment(FILE *out, const struct map_segment *segment) {
  fprintf(out, "%s ", format_bytes(segment->size).text);
  if (segment->abandoned || segment->single)
    fprintf(out, "%s segment", segment->state);
  else
    fprintf(out, "segment of %s", segment->owner);
  if (segment->tid != 0) fprintf(out, " (tid %" PRIu64 ")", segment->tid);
  fprintf(out, ": %s in %s", format_bytes(segment->live_bytes).text,
          format_amount(segment->live_blocks, "block").text);
}

void print_cell(FILE *out, const struct heap_map *map, const struct map_row *row, int index) {
  struct cell cell = measure_cell(map, row, index);
  if (cell.spans == 1) {
    print_span(out, cell.first);
    return;
  }
  fprintf(out, "0x%" PRIx64 " %s: %s, %s full; %s free, %s purged",
          row->start + (uint64_t)index * row->cell_bytes, format_bytes(cell.size).text,
          format_amount(cell.pages, "page").text, format_percent(cell.occupancy).text,
          format_bytes(cell.bytes_of_kind[SPAN_FREE]).text,
          format_bytes(cell.bytes_of_kind[SPAN_PURGED]).text);
}
