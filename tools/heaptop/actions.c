#include "heaptop/actions.h"

#include "common/output.h"

void move_by(struct screen *screen, long rows) {
  if (screen->overlay != NO_OVERLAY)
    screen->overlay_top = step_within(screen->overlay_top, rows, TO_THE_END);
  else if (screen->view == VIEW_MAP)
    map_pane_move(&screen->map, rows, 0);
  else
    table_pane_move(pane_of(screen), rows);
}

void move_rows(struct screen *screen, int direction) { move_by(screen, direction); }

void move_pages(struct screen *screen, int direction) {
  bool in_map = screen->view == VIEW_MAP && screen->overlay == NO_OVERLAY;
  move_by(screen, direction * MAX(in_map ? screen->map.height : screen->body.height - 1, 1));
}

void move_to_end(struct screen *screen, int direction) { move_by(screen, direction * TO_THE_END); }

void move_cells(struct screen *screen, int direction) { map_pane_move(&screen->map, 0, direction); }

void zoom_map(struct screen *screen, int direction) { map_pane_zoom(&screen->map, direction > 0); }

void show_view(struct screen *screen, int view) {
  if (screen->watch->is_open) screen_show(screen, (enum view)view);
}

void show_neighbour(struct screen *screen, int direction) {
  screen_show(screen, (enum view)(((int)screen->view + VIEW_PICKER + direction) % VIEW_PICKER));
}

static void watch_chosen_process(struct screen *screen) {
  const struct listed_process *row = table_pane_row(pane_of(screen));
  struct source source;
  if (source_open_process(&source, (uint32_t)row->process.pid, &screen->message) != ATTACHED)
    return;
  watch_open(screen->watch, &source);
  screen->paused = false;
  screen->trouble.text[0] = '\0';
  for (enum view view = VIEW_CLASSES; view < VIEW_PICKER; view++) {
    if (view == VIEW_MAP) continue;
    table_release(&screen->panes[view].table);
    screen->panes[view] = (struct table_pane){.table = new_table(view)};
  }
  screen_show(screen, screen->watched_view);
}

void toggle_overlay(struct screen *screen, int overlay) {
  screen->overlay = screen->overlay == (enum overlay)overlay ? NO_OVERLAY : (enum overlay)overlay;
  screen->overlay_top = 0;
}

void open_row(struct screen *screen) {
  if (screen->overlay != NO_OVERLAY) {
    screen->overlay = NO_OVERLAY;
  } else if (screen->view == VIEW_MAP) {
    toggle_overlay(screen, OVERLAY_DETAILS);
  } else if (table_pane_row(pane_of(screen))) {
    table_pane_move(pane_of(screen), 0);
    if (screen->view == VIEW_PICKER)
      watch_chosen_process(screen);
    else
      toggle_overlay(screen, OVERLAY_DETAILS);
  }
}

void go_back(struct screen *screen) {
  if (screen->overlay != NO_OVERLAY) {
    screen->overlay = NO_OVERLAY;
  } else if (screen->filters[screen->view][0]) {
    screen->filters[screen->view][0] = '\0';
    screen_arrange(screen);
  } else if (screen->view == VIEW_PICKER) {
    show_view(screen, (int)screen->watched_view);
  }
}

void sort_by(struct screen *screen, const struct column *column, bool inverted) {
  if (!column || !has_column(pane_of(screen)->table.features, column)) return;
  screen->overlay = NO_OVERLAY;
  table_pane_sort(pane_of(screen), column, inverted);
  screen_arrange(screen);
}

void sort_by_neighbour(struct screen *screen, int direction) {
  const struct table *table = &pane_of(screen)->table;
  sort_by(screen, table_neighbour(table, direction), false);
}

void invert_order(struct screen *screen) {
  const struct table *table = &pane_of(screen)->table;
  sort_by(screen, table->sorted_by, !table->inverted);
}

void sort_by_letter(struct screen *screen, int letter) {
  const struct table *table = &pane_of(screen)->table;
  const char *activity = table->features & WITH_RATES ? "allocation_rate" : "allocations";
  const char *size = letter == 'G' ? "growth_bytes" : "live_bytes";
  sort_by(screen, find_column(table->columns, letter == 'A' ? activity : size), false);
}

bool search_from(struct screen *screen, int first, int direction) {
  return screen->view == VIEW_MAP
             ? map_pane_search(&screen->map, screen->search, first, direction)
             : table_pane_search(pane_of(screen), screen->search, first, direction);
}

void search_again(struct screen *screen, int direction) {
  if (!screen->search[0])
    fail(&screen->message, "Press / to search.");
  else if (!search_from(screen, direction, direction))
    fail(&screen->message, "Not found: %s", screen->search);
}

void begin_prompt(struct screen *screen, int prompt) {
  screen->prompt = (enum prompt)prompt;
  screen->overlay = NO_OVERLAY;
  screen->search_failed = false;
  if (prompt == PROMPT_SEARCH) screen->search[0] = '\0';
}

void set_mark(struct screen *screen) {
  if (!(screen->watch->features & WITH_GROWTH)) {
    fail(&screen->message, "A file does not grow; compare two with heapdump diff.");
    return;
  }
  watch_mark(screen->watch);
  screen_arrange(screen);
  fail(&screen->message, "Growth now counts from here. Press G to sort by it.");
}

void save_sample(struct screen *screen) {
  char *name = new_snapshot_name(screen->watch->now.process.pid);
  if (save_snapshot(&screen->watch->source.snapshot, name, &screen->message))
    fail(&screen->message, "Saved %s", name);
  free(name);
}

void pick_process(struct screen *screen) { screen_show(screen, VIEW_PICKER); }
void toggle_pause(struct screen *screen) { screen->paused = !screen->paused; }
void quit(struct screen *screen) { screen->finished = true; }
