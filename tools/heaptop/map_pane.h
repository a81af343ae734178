// The page map on the screen, with a cursor and a zoom.
#pragma once

#include "common/map_grid.h"
#include "heaptop/area.h"
#include "heaptop/watch.h"

// Empty when zeroed.
struct map_pane {
  struct heap_map map;
  struct map_grid grid;
  uint64_t slices;  // to a cell; 0 for as few as fit on the screen
  uint64_t address; // of the cursor, which thus stays put as the map changes
  size_t top;
  int height; // rows of the map, when it was last drawn
};

void map_pane_arrange(struct map_pane *pane, const struct watch *watch, const char *filter);
void map_pane_release(struct map_pane *pane);

void map_pane_move(struct map_pane *pane, long rows, int cells);
// `line` counts from the top of the pane. Returns whether the cursor was there already.
bool map_pane_point(struct map_pane *pane, int line, int x);
void map_pane_zoom(struct map_pane *pane, bool closer);
// Goes to an address that starts with 0x, or else like table_pane_search to a segment's owner.
bool map_pane_search(struct map_pane *pane, const char *text, int first, int direction);

void map_pane_draw(struct map_pane *pane, struct area area);
// Every span under the cursor.
void map_pane_print_details(FILE *out, const struct map_pane *pane);
