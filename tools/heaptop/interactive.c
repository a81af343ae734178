// The main loop: draw, wait for a key, and sample when that is due.
#include "heaptop/child.h"
#include "heaptop/run.h"
#include "heaptop/screen.h"
#include "heaptop/terminal.h"

struct loop {
  struct screen screen;
  bool is_stale; // the screen must be drawn
};

// Even a paused screen must not miss a program, which may not last.
static void look_at_child(void *context) {
  struct loop *loop = context;
  screen_sample(&loop->screen);
  loop->is_stale = true;
}

// A program that ends within a second still gets a graph.
static uint64_t delay_of(const struct settings *settings, const struct watch *watch) {
  enum { SAMPLES_PER_AGE = 10, LEAST_DELAY_MS = 10 };
  if (!settings->starts_fast || !watch_goes_on(watch)) return settings->delay_ns;
  uint64_t by_age = watch->now.process.uptime_ns / SAMPLES_PER_AGE;
  return MIN(MAX(by_age, LEAST_DELAY_MS * NS_PER_MS), settings->delay_ns);
}

void run_interactive(const struct settings *settings, struct watch *watch) {
  struct loop loop = {.is_stale = true};
  struct screen *screen = &loop.screen;
  screen_open(screen, watch, settings->tab);
  terminal_open();
  uint64_t due_ns = steady_ns() + delay_of(settings, watch);
  for (uint64_t samples = 1; !screen->finished;) {
    if (loop.is_stale) draw_screen(screen);
    int key = terminal_read_key(due_ns, child_events());
    loop.is_stale = key != ERR;
    if (key != ERR) handle_key(screen, key);
    child_attend(look_at_child, &loop);
    if (steady_ns() < due_ns) continue;
    if (!screen->paused && samples++ == settings->count) break;
    if (!screen->paused && (!watch->source.replay || screen->playing)) {
      screen_sample(screen);
      loop.is_stale = true;
    }
    due_ns = steady_ns() + delay_of(settings, watch);
  }
  terminal_close();
  screen_close(screen);
}
