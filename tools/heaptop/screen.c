#include "heaptop/screen.h"

#include "heaptop/terminal.h"

void screen_arrange(struct screen *screen) {
  const struct watch *watch = screen->watch;
  const char *filter = screen->filters[screen->view];
  struct table_pane *pane = &screen->panes[screen->view];
  if (screen->view == VIEW_MAP) {
    map_pane_arrange(&screen->map, watch, filter);
    return;
  }
  if (screen->view == VIEW_PICKER) {
    tabulate_listing(&pane->table, &screen->listing);
  } else {
    pane->table.features = watch->features;
    views[screen->view].tabulate(&pane->table, &watch->now);
  }
  table_pane_arrange(pane, filter);
  if (screen->overlay == OVERLAY_DETAILS && !table_pane_row(pane)) screen->overlay = NO_OVERLAY;
}

void screen_show(struct screen *screen, enum view view) {
  screen->view = view;
  screen->overlay = NO_OVERLAY;
  if (view == VIEW_PICKER)
    list_processes(&screen->listing);
  else
    screen->watched_view = view;
  screen_arrange(screen);
}

static void sample(struct screen *screen) {
  screen->trouble.text[0] = '\0';
  if (screen->view == VIEW_PICKER) list_processes(&screen->listing);
  if (screen->watch->is_open) watch_sample(screen->watch, &screen->trouble);
  screen_arrange(screen);
}

void run_screen(const struct settings *settings, struct watch *watch) {
  struct screen screen = {.watch = watch, .watched_view = settings->view};
  for (enum view view = VIEW_CLASSES; view < VIEWS; view++)
    if (view != VIEW_MAP) screen.panes[view].table = new_table(view);
  screen_show(&screen, watch->is_open ? settings->view : VIEW_PICKER);
  terminal_open();

  uint64_t due_ns = steady_ns() + settings->delay_ns;
  for (uint64_t samples = 1; !screen.finished;) {
    draw_screen(&screen);
    int key = terminal_read_key(due_ns);
    if (key != ERR) handle_key(&screen, key);
    if (steady_ns() < due_ns) continue;
    if (!screen.paused && samples++ == settings->count) break;
    if (!screen.paused) sample(&screen);
    due_ns = steady_ns() + settings->delay_ns;
  }

  terminal_close();
  for (enum view view = VIEW_CLASSES; view < VIEWS; view++)
    table_release(&screen.panes[view].table);
  map_pane_release(&screen.map);
  free(screen.listing.processes.items);
  free(screen.buttons.items);
}
