#include "heapdump/report/cells.h"

#include <inttypes.h>

// The first three are those of spans.
enum { CELL_GUARDED = SPAN_PURGED + 1, CELL_KINDS };
// A segment takes as much room in the page as so many cells.
enum { CELLS_PER_SEGMENT = 8 };

struct cell {
  uint64_t bytes_by_kind[CELL_KINDS];
  uint64_t spans, pages, used, capacity;
  uint64_t block_size; // 0 if its pages differ
};

static void add_span(struct cell *cell, const struct span *span) {
  const struct page *page = &span->page;
  cell->bytes_by_kind[page->guarded ? CELL_GUARDED : span->kind] += page->size;
  cell->spans++;
  if (span->kind != SPAN_PAGE) return;
  cell->block_size =
      cell->pages++ == 0 || cell->block_size == page->block_size ? page->block_size : 0;
  cell->used += page->used;
  cell->capacity += page->capacity;
}

// Empties it.
static void json_cell(struct json *json, struct cell *cell) {
  uint64_t size = 0;
  size_t kind = 0;
  for (size_t i = 0; i < CELL_KINDS; i++) {
    size += cell->bytes_by_kind[i];
    if (cell->bytes_by_kind[i] > cell->bytes_by_kind[kind]) kind = i;
  }
  const uint64_t fields[] = {size, kind, cell->pages, cell->block_size, cell->used, cell->capacity};
  for (size_t i = 0; cell->spans > 0 && i < COUNT_OF(fields); i++)
    json_number(json, NULL, fields[i]);
  *cell = (struct cell){.spans = 0};
}

static void json_group(struct json *json, const struct heap_map *map,
                       const struct map_segment *first, size_t count, size_t spans_per_cell) {
  uint64_t live_bytes = 0;
  struct cell cell = {.spans = 0};
  json_open(json, NULL, '{');
  json_open(json, "cells", '[');
  for (const struct map_segment *segment = first; segment < first + count; segment++) {
    live_bytes += segment->live_bytes;
    for (size_t i = 0; i < segment->span_count; i++) {
      add_span(&cell, &spans_of(map, segment)[i]);
      if (cell.spans == spans_per_cell) json_cell(json, &cell);
    }
  }
  json_cell(json, &cell);
  json_close(json, ']');
  json_string(json, "start", figure_of("0x%" PRIx64, first->start).text);
  json_number(json, "live", live_bytes);
  if (count > 1)
    json_number(json, "count", count);
  else
    json_string(json, "owner", first->owner);
  if (count == 1 && first->abandoned) json_flag(json, "abandoned", true);
  json_close(json, '}');
}

void json_cells(struct json *json, const struct heap_map *map, size_t most_cells) {
  size_t spans_per_cell = map->spans.count / (most_cells + 1) + 1;
  size_t per_group = map->segments.count * CELLS_PER_SEGMENT / (most_cells + 1) + 1;
  json_open(json, "segments", '[');
  for (size_t i = 0; i < map->segments.count; i += per_group)
    json_group(json, map, &map->segments.items[i], MIN(per_group, map->segments.count - i),
               spans_per_cell);
  json_close(json, ']');
}
