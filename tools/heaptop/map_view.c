// The page map, with a cursor and a zoom.
#include "heaptop/terminal.h"
#include "heaptop/views.h"
#include "render/findings.h"
#include "render/map_grid.h"
#include "render/style.h"

#include <string.h>

enum { DETAIL_LINES = 2, LEGEND_LINES = 2, ROWS_BEFORE_LEGEND = 3 };

struct map_state {
  struct heap_map map;
  struct map_grid grid;
  uint64_t slices;  // to a cell; 0 for as few as fit on the screen
  uint64_t address; // of the cursor, which thus stays put as the map changes
  size_t top;
  int height; // rows of the map, when it was last drawn
  const struct watch *watch;
  char *blocks; // of the cell, as they were when it was opened
  uint64_t blocks_address;
};

struct place {
  size_t row;
  int cell;
};

static bool segment_mentions(const struct map_segment *segment, const char *text) {
  return strcasestr(segment->owner, text) || strcasestr(segment->state, text);
}

static void lay_out(struct map_state *state) {
  int cells = map_cells_in_width(COLS);
  uint64_t slices = state->slices;
  if (slices == 0) slices = map_scale_for(&state->map, cells, (size_t)state->height);
  map_grid_build(&state->grid, &state->map, cells, slices);
}

static bool arrange(struct pane *pane, const struct watch *watch) {
  struct map_state *state = pane->state;
  struct heap_map *map = &state->map;
  state->watch = watch;
  heap_map_build(map, &watch->source.snapshot, &watch->now);
  size_t kept = 0;
  for (size_t i = 0; i < map->segments.count; i++)
    if (segment_mentions(&map->segments.items[i], pane->filter))
      map->segments.items[kept++] = map->segments.items[i];
  map->segments.count = pane->rows = kept;
  lay_out(state);
  return true;
}

static void release(struct pane *pane) {
  struct map_state *state = pane->state;
  heap_map_release(&state->map);
  free(state->grid.rows.items);
  free(state->blocks);
}

// The map has at least one row.
static struct place cursor_of(const struct map_state *state) {
  const struct map_row *rows = state->grid.rows.items;
  size_t index = 0;
  while (index + 1 < state->grid.rows.count && rows[index + 1].start <= state->address) index++;
  const struct map_row *row = &rows[index];
  uint64_t offset = excess(MIN(state->address, row->end - 1), row->start);
  return (struct place){index, (int)(offset / row->cell_bytes)};
}

static void go_to(struct map_state *state, size_t index, int cell) {
  const struct map_row *row = &state->grid.rows.items[index];
  state->address = row->start + step_within(0, cell, (size_t)cells_in_row(row)) * row->cell_bytes;
}

static void move_by(struct map_state *state, long rows, int cells) {
  size_t count = state->grid.rows.count;
  if (count == 0) return;
  struct place place = cursor_of(state);
  int cell = place.cell + cells;
  if (cell < 0 && place.row > 0)
    go_to(state, place.row - 1, state->grid.cells);
  else if (cell >= cells_in_row(&state->grid.rows.items[place.row]) && place.row + 1 < count)
    go_to(state, place.row + 1, 0);
  else
    go_to(state, step_within(place.row, rows, count), cell);
}

static void move_rows(struct pane *pane, long rows) { move_by(pane->state, rows, 0); }

// A second click on a cell opens it.
static enum reply click(struct pane *pane, int line, int x) {
  struct map_state *state = pane->state;
  size_t index = state->top + (size_t)line - 1;
  if (line < 1 || line > state->height || index >= state->grid.rows.count) return REPLY_DONE;
  uint64_t before = state->address;
  go_to(state, index, x - MAP_MARGIN);
  return state->address == before ? REPLY_OPEN : REPLY_DONE;
}

static void zoom(struct map_state *state, bool closer) {
  uint64_t widest = map_scale_for(&state->map, state->grid.cells, 0);
  uint64_t slices = state->grid.slices;
  state->slices = closer ? MAX(slices / 2, 1) : MIN(slices * 2, widest);
  lay_out(state);
}

static enum reply press(struct pane *pane, int key) {
  if (key == KEY_LEFT || key == KEY_RIGHT)
    move_by(pane->state, 0, key == KEY_LEFT ? -1 : 1);
  else if (key == '+' || key == '=' || key == '-')
    zoom(pane->state, key != '-');
  else
    return REPLY_IGNORED;
  return REPLY_DONE;
}

// Goes to an address that starts with 0x, or else to a segment by its owner or state.
static bool search(struct pane *pane, const char *text, int first, int direction) {
  struct map_state *state = pane->state;
  const struct map_segment *segments = state->map.segments.items;
  long count = (long)state->map.segments.count;
  if (count == 0) return false;
  bool by_address = strncmp(text, "0x", 2) == 0;
  uint64_t address = strtoull(text, NULL, 16);
  long here = state->grid.rows.items[cursor_of(state).row].segment - segments;
  for (long i = 0; i < count; i++) {
    const struct map_segment *segment = &segments[(here + count + first + i * direction) % count];
    if (by_address ? address - segment->start < segment->size : segment_mentions(segment, text)) {
      state->address = by_address ? address : segment->start;
      return true;
    }
  }
  return false;
}

static void draw(struct pane *pane, struct area area) {
  struct map_state *state = pane->state;
  int footer = area.height > 1 + DETAIL_LINES ? DETAIL_LINES : 0;
  if (area.height >= 1 + ROWS_BEFORE_LEGEND + DETAIL_LINES + LEGEND_LINES) footer += LEGEND_LINES;
  state->height = pane->page_height = MAX(area.height - 1 - footer, 0);
  lay_out(state);
  const struct map_grid *grid = &state->grid;
  if (area.height < 1) return;

  MEMSTREAM(heading);
  print_map_heading(heading.stream, grid);
  draw_line(area.y, memstream_text(&heading), AS_BAR);
  if (grid->rows.count == 0 || state->height == 0) return;

  struct place cursor = cursor_of(state);
  const struct map_row *row = &grid->rows.items[cursor.row];
  state->top = scrolled_to(state->top, cursor.row, grid->rows.count, state->height);
  MEMSTREAM(lines);
  FILE *out = lines.stream;
  for (size_t i = state->top; i < state->top + (size_t)state->height; i++) {
    if (i < grid->rows.count)
      print_map_row(out, grid, &grid->rows.items[i], COLS);
    else
      fputc('\n', out);
  }
  fputs(STRONG, out);
  print_cell(out, &state->map, row, cursor.cell);
  fputs("\n" LABEL "in ", out);
  print_segment(out, row->segment);
  fputc('\n', out);
  print_map_legend(out, grid, terminal_has_colour());
  draw_lines(area.y + 1, memstream_text(&lines), area.height - 1);
  // A reversed full block would look like a gap, so the cursor has a glyph of its own.
  int y = area.y + 1 + (int)(cursor.row - state->top);
  highlight(y, 0, MAP_MARGIN - 2);
  mvaddstr(y, MAP_MARGIN + cursor.cell, glyph("◆", "X"));
  highlight(y, MAP_MARGIN + cursor.cell, 1);
}

// The spans under the cursor. The map has at least one row.
struct cell {
  const struct map_segment *segment;
  const struct span *first, *last;
  uint64_t used;
};

static struct cell cell_of(const struct map_state *state) {
  struct place cursor = cursor_of(state);
  const struct map_row *row = &state->grid.rows.items[cursor.row];
  uint64_t start = row->start + (uint64_t)cursor.cell * row->cell_bytes;
  struct cell cell = {row->segment, .first = span_at(&state->map, row->segment, start)};
  for (cell.last = cell.first;; cell.last++) {
    cell.used += cell.last->page.used;
    if (span_end(cell.last) >= MIN(start + row->cell_bytes, row->end)) return cell;
  }
}

static void print_blocks(FILE *out, const struct watch *watch, struct cell cell) {
  struct question question = {ASK_BLOCKS, cell.first->page.start, .end = span_end(cell.last)};
  struct inspection found = {.is_in_heap = false};
  struct message failure;
  fputc('\n', out);
  if (inspect(&found, &watch->source, &watch->now, question, NULL, &failure)) {
    print_notes(out, with_inspection_notes((struct notes){.lines = {.count = 0}}, &found));
    print_block_list(out, &found, COLS - 1);
  } else {
    fprintf(out, CAUTION "The blocks cannot be shown: %s.\n", failure.text);
  }
  inspection_release(&found);
}

static bool open_cell(struct pane *pane) {
  struct map_state *state = pane->state;
  const struct source *source = &state->watch->source;
  MEMSTREAM(lines);
  if (state->grid.rows.count > 0 && cell_of(state).used > 0 && (source->pid || source->core))
    print_blocks(lines.stream, state->watch, cell_of(state));
  free(state->blocks);
  state->blocks = must_have(strdup(memstream_text(&lines)));
  state->blocks_address = state->address;
  return true;
}

static void print_details(FILE *out, const struct pane *pane) {
  const struct map_state *state = pane->state;
  if (state->grid.rows.count == 0) return;
  struct cell cell = cell_of(state);
  fputs(HEADING, out);
  print_segment(out, cell.segment);
  fputc('\n', out);
  for (const struct span *span = cell.first; span <= cell.last; span++) {
    print_span(out, span);
    fputc('\n', out);
  }
  // Left and Right move the cursor under the details too.
  fputs(state->address == state->blocks_address ? state->blocks
                                                : FAINT "\nOpen the cell again for its blocks.\n",
        out);
}

static void print(const struct output *output, const struct view *view, const struct watch *watch,
                  bool alone) {
  (void)view, (void)alone;
  struct heap_map map = {.spans = {.count = 0}};
  heap_map_build(&map, &watch->source.snapshot, &watch->now);
  print_map(output->stream, &map, output->width, false);
  heap_map_release(&map);
}

static void print_status(FILE *out, const struct pane *pane, const struct watch *watch) {
  (void)watch;
  fprintf(out, FAINT "  %s", format_amount(pane->rows, "segment").text);
}

static const struct hint hints[] = {
    {"?", "Help", '?'}, {"Enter", "Blocks", '\n'}, {"+", "Zoom in", '+'},
    {"-", "Out", '-'},  {"/", "Search", '/'},      {"p", "Pause", 'p'},
    {"s", "Save", 's'}, {"q", "Quit", 'q'},        {.key = 0}};

static const struct pane_type map_pane = {.state_size = sizeof(struct map_state),
                                          .hints = hints,
                                          .arrange = arrange,
                                          .draw = draw,
                                          .move_cursor = move_rows,
                                          .press = press,
                                          .click = click,
                                          .search = search,
                                          .open = open_cell,
                                          .print_details = print_details,
                                          .release = release,
                                          .print = print};

const struct view map_view = {"map", "Map", &map_pane, .only_on_request = true,
                              .print_status = print_status};
