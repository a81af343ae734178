// The state of the interactive screen. keys.c changes it, and draw.c shows it.
#pragma once

#include "heaptop/views.h"

enum overlay { NO_OVERLAY, OVERLAY_HELP, OVERLAY_DETAILS };
enum prompt { NO_PROMPT, PROMPT_SEARCH, PROMPT_FILTER };

// A place that acts like a key when clicked.
struct button {
  int y, x, width, key;
};

struct screen {
  struct watch *watch;
  struct pane panes[VIEWS];
  struct pane *pane; // the one that is shown
  int tab;           // of that pane, or the one to return to from the picker

  enum overlay overlay;
  size_t overlay_top;
  enum prompt prompt;
  char search[QUERY_BYTES];
  bool search_failed;
  bool paused, finished;
  bool playing;                  // a recording
  struct message message;        // until the next key
  struct message sample_failure; // until the next sample

  // Set by drawing.
  ARRAY_OF(struct button) buttons;
  struct area body;
};

static inline bool is_picking(const struct screen *screen) {
  return screen->pane == &screen->panes[PICKER];
}

// Shows the picker if `watch` is closed.
void screen_open(struct screen *screen, struct watch *watch, int tab);
void screen_close(struct screen *screen);
// `view` is a tab, or PICKER.
void screen_show(struct screen *screen, int view);
// Brings the pane's rows in line with the latest sample, its order and its filter.
void screen_arrange(struct screen *screen);
void screen_sample(struct screen *screen);
// Turns to another process, or else leaves the reason in the message.
void screen_watch(struct screen *screen, uint32_t pid);
// The same for a moment of the recording.
void screen_seek(struct screen *screen, const struct recorded_program *program, size_t moment);

// keys.c
void handle_key(struct screen *screen, int key);
void print_help(FILE *out);
// draw.c
void draw_screen(struct screen *screen);
