// What each key and click does, but for those that belong to one type of pane.
#include "heaptop/child.h"
#include "heaptop/leaks_view.h"
#include "heaptop/screen.h"
#include "heaptop/terminal.h"
#include "heaptop/transcript.h"
#include "render/style.h"
#include "snapshot/process_list.h"

#include <string.h>

#define CONTROL(letter) ((letter)&0x1f)

enum { KEY_DELETE_BACK = 0x7f, WHEEL_ROWS = 3, LONG_STEP = 10 };

// The actions. A `direction` is 1 or -1, and enums come as int from the table of bindings.

static void move_by(struct screen *screen, long rows) {
  if (screen->overlay != NO_OVERLAY)
    screen->overlay_top = step_within(screen->overlay_top, rows, TO_THE_END);
  else
    screen->pane->view->type->move_cursor(screen->pane, rows);
}

static void move_rows(struct screen *screen, int direction) { move_by(screen, direction); }

static void move_pages(struct screen *screen, int direction) {
  int rows = screen->overlay == NO_OVERLAY ? screen->pane->page_height : screen->body.height - 1;
  move_by(screen, direction * MAX(rows, 1));
}

static void move_to_end(struct screen *screen, int direction) {
  move_by(screen, direction * TO_THE_END);
}

static void show_tab(struct screen *screen, int tab) {
  if (screen->watch->is_open) screen_show(screen, tab);
}

static void show_neighbour(struct screen *screen, int direction) {
  int tab = screen->tab;
  do tab = (tab + TABS + direction) % TABS;
  while (!is_offered(tab));
  screen_show(screen, tab);
}

static void toggle_overlay(struct screen *screen, int overlay) {
  screen->overlay = screen->overlay == (enum overlay)overlay ? NO_OVERLAY : (enum overlay)overlay;
  screen->overlay_top = 0;
}

static void open_row(struct screen *screen) {
  struct pane *pane = screen->pane;
  if (screen->overlay != NO_OVERLAY) {
    screen->overlay = NO_OVERLAY;
    return;
  }
  if (pane->view->type->open && !pane->view->type->open(pane)) return;
  if (!is_picking(screen)) {
    toggle_overlay(screen, OVERLAY_DETAILS);
    return;
  }
  const struct process_row *row = table_pane_row(pane);
  const struct replay *replay = screen->watch->source.replay;
  const struct recorded_program *program = replay ? find_program(replay, row->key) : NULL;
  if (program)
    screen_seek(screen, program, last_moment(program));
  else
    screen_watch(screen, (uint32_t)row->process.pid);
}

static void go_back(struct screen *screen) {
  if (screen->overlay != NO_OVERLAY) {
    screen->overlay = NO_OVERLAY;
  } else if (screen->pane->filter[0]) {
    screen->pane->filter[0] = '\0';
    screen_arrange(screen);
  } else if (is_picking(screen)) {
    show_tab(screen, screen->tab);
  }
}

static bool search_from(struct screen *screen, int first, int direction) {
  return screen->pane->view->type->search(screen->pane, screen->search, first, direction);
}

static void search_again(struct screen *screen, int direction) {
  if (!screen->search[0])
    message_set(&screen->message, "Press / to search.");
  else if (!search_from(screen, direction, direction))
    message_set(&screen->message, "Not found: %s", screen->search);
}

static void begin_prompt(struct screen *screen, int prompt) {
  screen->prompt = (enum prompt)prompt;
  screen->overlay = NO_OVERLAY;
  screen->search_failed = false;
  if (prompt == PROMPT_SEARCH) screen->search[0] = '\0';
}

static void set_mark(struct screen *screen) {
  if (!(screen->watch->features & WITH_GROWTH)) {
    message_set(&screen->message, "This does not grow; compare two moments with heapdump diff.");
    return;
  }
  watch_mark(screen->watch);
  screen_arrange(screen);
  message_set(&screen->message, "Growth now counts from here. Press G to sort by it.");
}

static void check_leaks(struct screen *screen) {
  leaks_view_ask();
  for (int i = 0; i < TABS; i++)
    if (views[i] == &leaks_view) screen_show(screen, i);
}

static void save_sample(struct screen *screen) {
  char *name = new_file_name(screen->watch->now.process.pid, "snapshot");
  if (save_snapshot(&screen->watch->source.snapshot, name, &screen->message))
    message_set(&screen->message, "Saved %s", name);
  free(name);
}

static void save_output(struct screen *screen) {
  char *name = new_file_name(child_pid(), "output");
  struct output output;
  if (output_open(&output, name, OUTPUT_DATA, &screen->message)) {
    transcript_print(output.stream, SIZE_MAX);
    if (output_close(&output, &screen->message)) message_set(&screen->message, "Saved %s", name);
  }
  free(name);
}

static void step_moments(struct screen *screen, int steps) {
  const struct replay *replay = screen->watch->source.replay;
  const struct recorded_program *program = replay->program;
  screen_seek(screen, program, step_within(replay->moment, steps, program->moments.count));
}

static void go_to_peak(struct screen *screen) {
  const struct recorded_program *program = screen->watch->source.replay->program;
  screen_seek(screen, program, program->peak);
}

static void toggle_play(struct screen *screen) {
  bool was_playing = screen->playing;
  if (!watch_goes_on(screen->watch)) step_moments(screen, -INT32_MAX);
  screen->playing = !was_playing;
}

static void toggle_pause(struct screen *screen) {
  screen->paused = !screen->paused && !screen->watch->source.replay;
}
static void quit(struct screen *screen) { screen->finished = true; }

enum scope { ANYWHERE, WHILE_WATCHING, IN_RECORDING, WITH_CHILD };

static bool is_in_scope(const struct screen *screen, enum scope scope) {
  if (scope == WITH_CHILD) return child_pid() != 0;
  if (scope == IN_RECORDING && !screen->watch->source.replay) return false;
  return scope == ANYWHERE || !is_picking(screen);
}

// A binding has either `act`, or `act_with` and its argument.
static const struct binding {
  int keys[3]; // 0 if there are fewer
  enum scope scope;
  void (*act)(struct screen *);
  void (*act_with)(struct screen *, int);
  int argument;
} bindings[] = {
    {{'\t'}, WHILE_WATCHING, .act_with = show_neighbour, 1},
    {{KEY_BTAB}, WHILE_WATCHING, .act_with = show_neighbour, -1},
    {{KEY_UP, 'k'}, .act_with = move_rows, -1},
    {{KEY_DOWN, 'j'}, .act_with = move_rows, 1},
    {{KEY_PPAGE}, .act_with = move_pages, -1},
    {{KEY_NPAGE}, .act_with = move_pages, 1},
    {{KEY_HOME}, .act_with = move_to_end, -1},
    {{KEY_END}, .act_with = move_to_end, 1},
    {{'\n', KEY_ENTER}, .act = open_row},
    {{KEY_ESCAPE}, .act = go_back},
    {{'/', KEY_F(3)}, .act_with = begin_prompt, PROMPT_SEARCH},
    {{'n'}, .act_with = search_again, 1},
    {{'N'}, .act_with = search_again, -1},
    {{'\\', 'f', KEY_F(4)}, .act_with = begin_prompt, PROMPT_FILTER},
    {{'m', KEY_F(5)}, WHILE_WATCHING, .act = set_mark},
    {{'[', KEY_LEFT}, IN_RECORDING, .act_with = step_moments, -1},
    {{']', KEY_RIGHT}, IN_RECORDING, .act_with = step_moments, 1},
    {{'{'}, IN_RECORDING, .act_with = step_moments, -LONG_STEP},
    {{'}'}, IN_RECORDING, .act_with = step_moments, LONG_STEP},
    {{'0'}, IN_RECORDING, .act_with = step_moments, -INT32_MAX},
    {{'$'}, IN_RECORDING, .act_with = step_moments, INT32_MAX},
    {{'^', 't'}, IN_RECORDING, .act = go_to_peak},
    {{'p', ' ', 'Z'}, IN_RECORDING, .act = toggle_play},
    {{'p', ' ', 'Z'}, .act = toggle_pause},
    {{'l', KEY_F(7)}, WHILE_WATCHING, .act = check_leaks},
    {{'w'}, WITH_CHILD, .act = save_output},
    {{'s', KEY_F(2)}, WHILE_WATCHING, .act = save_sample},
    {{'o'}, .act_with = screen_show, PICKER},
    {{'?', 'h', KEY_F(1)}, .act_with = toggle_overlay, OVERLAY_HELP},
    {{'q', KEY_F(10)}, .act = quit},
};

static const char *const help_lines[][2] = {
    {"arrows j k", "move; also PgUp, PgDn, Home, End"},
    {"Enter", "open: a site's stack, an error, the pages and blocks of a cell"},
    {"Esc", "go back, or clear the filter"},
    {"< > F6", "sort by the previous or next column"},
    {"L A G", "sort by live bytes, allocation rate or growth"},
    {"P T", "sort sites by their bytes at the peak, or temporary blocks"},
    {"I", "invert the order"},
    {"/ F3", "search names and whole stacks; in the map, 0xADDRESS too"},
    {"n N", "next or previous match"},
    {"\\ f F4", "show only what matches"},
    {"+ -", "zoom the map; open or close a branch of the tree"},
    {"b", "turn the tree over: top-down or bottom-up"},
    {"l F7", "check for leaks; this pauses the program for a moment"},
    {"m F5", "mark: count growth from now"},
    {"p Space Z", "pause the screen; the program runs on. Play a recording"},
    {"[ ] { }", "in a recording, go back or on by one moment, or by ten"},
    {"0 ^ t $", "go to its start, its peak (the top) or its end"},
    {"s F2", "save a snapshot in the current directory"},
    {"w", "write the started program's output to a file there"},
    {"o", "watch another process, or another program of the recording"},
    {"? h F1", "this help"},
    {"q F10", "quit"},
};

void print_help(FILE *out) {
  fputs(STRONG "heaptop: keys\n\n", out);
  fprintf(out, HEADING "%11s  " PLAIN, figure_of("Tab 1-%d", TABS).text);
  print_view_names(out, ", ");
  fputc('\n', out);
  for (size_t i = 0; i < COUNT_OF(help_lines); i++)
    fprintf(out, HEADING "%11s  " PLAIN "%s\n", help_lines[i][0], help_lines[i][1]);
  fputs("\nClick a tab, a heading, a row or a key. The wheel scrolls.\n"
        "Live is what the program asked for and has not freed; committed is what the\n"
        "allocator holds for it. The graph shows live bytes. See heaptop(1).\n",
        out);
}

static bool act_on_reply(struct screen *screen, enum reply reply) {
  if (reply == REPLY_OPEN) open_row(screen);
  if (reply == REPLY_REARRANGE) {
    screen->overlay = NO_OVERLAY;
    screen_arrange(screen);
  }
  return reply != REPLY_IGNORED;
}

static void press(struct screen *screen, int key) {
  if (act_on_reply(screen, screen->pane->view->type->press(screen->pane, key))) return;
  if (key >= '1' && key < '1' + TABS) show_tab(screen, key - '1');
  for (const struct binding *binding = bindings; binding < bindings + COUNT_OF(bindings);
       binding++) {
    if (!is_in_scope(screen, binding->scope)) continue;
    for (size_t i = 0; i < COUNT_OF(binding->keys) && binding->keys[i]; i++) {
      if (binding->keys[i] != key) continue;
      if (binding->act)
        binding->act(screen);
      else
        binding->act_with(screen, binding->argument);
      return;
    }
  }
}

static void handle_mouse(struct screen *screen) {
  MEVENT event;
  if (getmouse(&event) != OK) return;
  if (event.bstate & BUTTON4_PRESSED) move_by(screen, -WHEEL_ROWS);
  if (event.bstate & BUTTON5_PRESSED) move_by(screen, WHEEL_ROWS);
  if (!(event.bstate & BUTTON1_PRESSED)) return;
  screen->message.text[0] = '\0';
  for (size_t i = 0; i < screen->buttons.count; i++) {
    struct button button = screen->buttons.items[i];
    if (event.y == button.y && event.x >= button.x && event.x < button.x + button.width)
      press(screen, button.key);
  }
  int line = event.y - screen->body.y;
  if (line >= 0 && line < screen->body.height && screen->overlay == NO_OVERLAY)
    act_on_reply(screen, screen->pane->view->type->click(screen->pane, line, event.x));
}

// Returns false for a key that is not for the prompt.
static bool type_in_prompt(struct screen *screen, int key) {
  bool searching = screen->prompt == PROMPT_SEARCH;
  char *query = searching ? screen->search : screen->pane->filter;
  size_t length = strlen(query);
  if (key == KEY_ESCAPE || key == CONTROL('u')) {
    length = 0;
  } else if (key == KEY_BACKSPACE || key == KEY_DELETE_BACK || key == '\b') {
    while (length > 0 && (query[--length] & 0xc0) == 0x80) continue;
  } else if (key == KEY_F(3) && searching) {
    search_from(screen, 1, 1);
  } else if (key >= ' ' && key <= UINT8_MAX) {
    if (length + 1 < QUERY_BYTES) query[length++] = (char)key;
  } else {
    screen->prompt = NO_PROMPT;
    return key == '\n' || key == KEY_ENTER;
  }
  query[length] = '\0';
  if (key == KEY_ESCAPE) screen->prompt = NO_PROMPT;
  if (searching)
    screen->search_failed = length > 0 && !search_from(screen, 0, 1);
  else
    screen_arrange(screen);
  return true;
}

void handle_key(struct screen *screen, int key) {
  if (key == KEY_RESIZE || key == CONTROL('l')) {
    clearok(curscr, TRUE);
  } else if (key == KEY_MOUSE) {
    screen->prompt = NO_PROMPT;
    handle_mouse(screen);
  } else if (screen->prompt == NO_PROMPT || !type_in_prompt(screen, key)) {
    screen->message.text[0] = '\0';
    press(screen, key);
  }
}
