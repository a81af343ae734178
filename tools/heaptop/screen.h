// The state of the interactive screen. screen.c keeps it current, actions.c changes it, and draw.c
// shows it.
#pragma once

#include "common/listing.h"
#include "heaptop/map_pane.h"
#include "heaptop/table_pane.h"
#include "heaptop/views.h"

enum overlay { NO_OVERLAY, OVERLAY_HELP, OVERLAY_DETAILS };
enum prompt { NO_PROMPT, PROMPT_SEARCH, PROMPT_FILTER };

enum { PHRASE_BYTES = 64 };

// A place that acts like a key when clicked.
struct button {
  int y, x, width, key;
};

struct screen {
  struct watch *watch;
  struct listing listing;
  enum view view;
  enum view watched_view; // the one to return to from the picker
  struct table_pane panes[VIEWS];
  struct map_pane map;

  enum overlay overlay;
  size_t overlay_top;
  enum prompt prompt;
  char search[PHRASE_BYTES];
  char filters[VIEWS][PHRASE_BYTES];
  bool search_failed;
  bool paused, finished;
  struct failure message; // until the next key
  struct failure trouble; // why the last sample failed

  // Set by drawing.
  ARRAY_OF(struct button) buttons;
  struct area body;
};

static inline struct table_pane *pane_of(struct screen *screen) {
  return &screen->panes[screen->view];
}

// Brings the view's rows in line with the latest sample, its order and its filter.
void screen_arrange(struct screen *screen);
void screen_show(struct screen *screen, enum view view);

void handle_key(struct screen *screen, int key);
void print_help(FILE *out);
void draw_screen(struct screen *screen);
