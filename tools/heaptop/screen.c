#include "heaptop/screen.h"

#include "snapshot/live.h"

void screen_arrange(struct screen *screen) {
  bool has_details = screen->pane->view->type->arrange(screen->pane, screen->watch);
  if (screen->overlay == OVERLAY_DETAILS && !has_details) screen->overlay = NO_OVERLAY;
}

void screen_show(struct screen *screen, int view) {
  screen->pane = &screen->panes[view];
  screen->overlay = NO_OVERLAY;
  if (view != PICKER) screen->tab = view;
  if (views[view]->reload) views[view]->reload(screen->watch);
  screen_arrange(screen);
}

void screen_sample(struct screen *screen) {
  screen->sample_failure.text[0] = '\0';
  if (screen->watch->is_open) watch_sample(screen->watch, &screen->sample_failure);
  if (screen->pane->view->reload) screen->pane->view->reload(screen->watch);
  if (!watch_goes_on(screen->watch) || screen->sample_failure.text[0]) screen->playing = false;
  screen_arrange(screen);
}

static void start_afresh(struct screen *screen) {
  screen->paused = false;
  screen->sample_failure.text[0] = '\0';
  for (int i = 0; i < TABS; i++)
    if (views[i]->type->reset) views[i]->type->reset(&screen->panes[i]);
  screen_show(screen, screen->tab);
}

void screen_seek(struct screen *screen, const struct recorded_program *program, size_t moment) {
  screen->playing = false;
  if (!watch_seek(screen->watch, program, moment, &screen->message)) return;
  screen->sample_failure.text[0] = '\0';
  if (is_picking(screen))
    start_afresh(screen);
  else
    screen_arrange(screen);
}

void screen_watch(struct screen *screen, uint32_t pid) {
  struct source source;
  if (live_attach(&source, pid, &screen->message) != ATTACHED) return;
  watch_open(screen->watch, &source);
  start_afresh(screen);
}

void screen_open(struct screen *screen, struct watch *watch, int tab) {
  *screen = (struct screen){.watch = watch, .tab = tab};
  for (int i = 0; i < VIEWS; i++)
    screen->panes[i] =
        (struct pane){views[i], .state = must_have(calloc(1, views[i]->type->state_size))};
  screen_show(screen, watch->is_open ? tab : PICKER);
}

void screen_close(struct screen *screen) {
  for (int i = 0; i < VIEWS; i++) {
    views[i]->type->release(&screen->panes[i]);
    free(screen->panes[i].state);
  }
  free(screen->buttons.items);
}
