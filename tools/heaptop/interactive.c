// The main loop: draw, wait for a key, and sample when that is due.
#include "heaptop/run.h"
#include "heaptop/screen.h"
#include "heaptop/terminal.h"

void run_interactive(const struct settings *settings, struct watch *watch) {
  struct screen screen;
  screen_open(&screen, watch, settings->tab);
  terminal_open();
  uint64_t due_ns = steady_ns() + settings->delay_ns;
  for (uint64_t samples = 1; !screen.finished;) {
    draw_screen(&screen);
    int key = terminal_read_key(due_ns);
    if (key != ERR) handle_key(&screen, key);
    if (steady_ns() < due_ns) continue;
    if (!screen.paused && samples++ == settings->count) break;
    if (!screen.paused) screen_sample(&screen);
    due_ns = steady_ns() + settings->delay_ns;
  }
  terminal_close();
  screen_close(&screen);
}
