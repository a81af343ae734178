// What the user can do. A `direction` is 1 or -1, and enums come as int from the table of keys.
#pragma once

#include "heaptop/screen.h"

void show_view(struct screen *screen, int view);
void show_neighbour(struct screen *screen, int direction);
void pick_process(struct screen *screen);
void toggle_overlay(struct screen *screen, int overlay);
void open_row(struct screen *screen);
void go_back(struct screen *screen);

void move_by(struct screen *screen, long rows);
void move_rows(struct screen *screen, int direction);
void move_pages(struct screen *screen, int direction);
void move_to_end(struct screen *screen, int direction);
void move_cells(struct screen *screen, int direction);
void zoom_map(struct screen *screen, int direction);

// Does nothing if `column` is NULL or has no values.
void sort_by(struct screen *screen, const struct column *column, bool inverted);
void sort_by_neighbour(struct screen *screen, int direction);
// L for live bytes, A for allocations, G for growth.
void sort_by_letter(struct screen *screen, int letter);
void invert_order(struct screen *screen);

void begin_prompt(struct screen *screen, int prompt);
// Starts `first` rows from the cursor. Returns whether it found a match.
bool search_from(struct screen *screen, int first, int direction);
void search_again(struct screen *screen, int direction);

void set_mark(struct screen *screen);
void save_sample(struct screen *screen);
void toggle_pause(struct screen *screen);
void quit(struct screen *screen);
