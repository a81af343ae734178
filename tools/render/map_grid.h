// The heap map cut into rows of cells, and those as styled text.
#pragma once

#include "snapshot/heap_map.h"

// A part of one segment. A single page that is longer than a row is squeezed into one.
struct map_row {
  const struct map_segment *segment;
  uint64_t start, end;
  uint64_t cell_bytes;
};

// Empty when zeroed. The owner frees `rows.items`.
struct map_grid {
  const struct heap_map *map;
  ARRAY_OF(struct map_row) rows;
  int cells;       // in a whole row
  uint64_t slices; // in a cell
};

// The columns before the first cell of a row.
enum { MAP_MARGIN = 14 };

int map_cells_in_width(int width);
// The fewest slices to a cell with which the map has at most `rows` rows, or one to a segment.
uint64_t map_scale_for(const struct heap_map *map, int cells, size_t rows);
void map_grid_build(struct map_grid *grid, const struct heap_map *map, int cells, uint64_t slices);

static inline int cells_in_row(const struct map_row *row) {
  return (int)((row->end - row->start + row->cell_bytes - 1) / row->cell_bytes);
}

void print_map_heading(FILE *out, const struct map_grid *grid);
void print_map_row(FILE *out, const struct map_grid *grid, const struct map_row *row, int width);
// Two lines.
void print_map_legend(FILE *out, const struct map_grid *grid, bool coloured);
// Every row, and the legend.
void print_map(FILE *out, const struct heap_map *map, int width, bool coloured);

// Each is part of a line, without styles.
void print_span(FILE *out, const struct span *span);
void print_segment(FILE *out, const struct map_segment *segment);
void print_cell(FILE *out, const struct heap_map *map, const struct map_row *row, int cell);
