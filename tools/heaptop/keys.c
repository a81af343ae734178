// What each key and click does.
#include "common/style.h"
#include "heaptop/actions.h"
#include "heaptop/terminal.h"

#include <string.h>

#define CONTROL(letter) ((letter)&0x1f)

enum { KEY_DELETE_BACK = 0x7f, WHEEL_ROWS = 3 };

enum scope { ANYWHERE, IN_TABLES, IN_MAP, WHILE_WATCHING };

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
    {{'1'}, .act_with = show_view, VIEW_CLASSES},
    {{'2'}, .act_with = show_view, VIEW_THREADS},
    {{'3'}, .act_with = show_view, VIEW_MAP},
    {{'4'}, .act_with = show_view, VIEW_SITES},
    {{'5'}, .act_with = show_view, VIEW_ERRORS},
    {{KEY_UP, 'k'}, .act_with = move_rows, -1},
    {{KEY_DOWN, 'j'}, .act_with = move_rows, 1},
    {{KEY_PPAGE}, .act_with = move_pages, -1},
    {{KEY_NPAGE}, .act_with = move_pages, 1},
    {{KEY_HOME}, .act_with = move_to_end, -1},
    {{KEY_END}, .act_with = move_to_end, 1},
    {{KEY_LEFT}, IN_MAP, .act_with = move_cells, -1},
    {{KEY_RIGHT}, IN_MAP, .act_with = move_cells, 1},
    {{'\n', KEY_ENTER}, .act = open_row},
    {{KEY_ESCAPE}, .act = go_back},
    {{'>', '.', KEY_F(6)}, IN_TABLES, .act_with = sort_by_neighbour, 1},
    {{'<', ','}, IN_TABLES, .act_with = sort_by_neighbour, -1},
    {{'L'}, IN_TABLES, .act_with = sort_by_letter, 'L'},
    {{'A'}, IN_TABLES, .act_with = sort_by_letter, 'A'},
    {{'G'}, IN_TABLES, .act_with = sort_by_letter, 'G'},
    {{'I', 'i'}, IN_TABLES, .act = invert_order},
    {{'/', KEY_F(3)}, .act_with = begin_prompt, PROMPT_SEARCH},
    {{'n'}, .act_with = search_again, 1},
    {{'N'}, .act_with = search_again, -1},
    {{'\\', 'f', KEY_F(4)}, .act_with = begin_prompt, PROMPT_FILTER},
    {{'+', '='}, IN_MAP, .act_with = zoom_map, 1},
    {{'-'}, IN_MAP, .act_with = zoom_map, -1},
    {{'m', KEY_F(5)}, WHILE_WATCHING, .act = set_mark},
    {{'p', ' ', 'Z'}, .act = toggle_pause},
    {{'s', KEY_F(2)}, WHILE_WATCHING, .act = save_sample},
    {{'o'}, .act = pick_process},
    {{'?', 'h', KEY_F(1)}, .act_with = toggle_overlay, OVERLAY_HELP},
    {{'q', KEY_F(10)}, .act = quit},
};

static const char *const help_lines[][2] = {
    {"Tab 1-5", "classes, threads, map, sites, errors"},
    {"arrows j k", "move; also PgUp, PgDn, Home, End"},
    {"Enter", "open: a site's stack, an error, the pages of a cell"},
    {"Esc", "go back, or clear the filter"},
    {"< > F6", "sort by the previous or next column"},
    {"L A G", "sort by live bytes, allocation rate or growth"},
    {"I", "invert the order"},
    {"/ F3", "search names and whole stacks; in the map, 0xADDRESS too"},
    {"n N", "next or previous match"},
    {"\\ f F4", "show only what matches"},
    {"+ -", "zoom the map"},
    {"m F5", "mark: count growth from now"},
    {"p Space Z", "pause the screen; the program runs on"},
    {"s F2", "save a snapshot in the current directory"},
    {"o", "watch another process"},
    {"? h F1", "this help"},
    {"q F10", "quit"},
};

void print_help(FILE *out) {
  fputs(STRONG "heaptop: keys\n\n", out);
  for (size_t i = 0; i < COUNT_OF(help_lines); i++)
    fprintf(out, HEADING "%11s  " PLAIN "%s\n", help_lines[i][0], help_lines[i][1]);
  fputs("\nClick a tab, a heading, a row or a key. The wheel scrolls.\n"
        "Live is what the program asked for and has not freed; committed is what the\n"
        "allocator holds for it. The graph shows live bytes. See heaptop(1).\n",
        out);
}

static bool is_in_scope(const struct screen *screen, enum scope scope) {
  switch (scope) {
  case IN_TABLES: return screen->view != VIEW_MAP;
  case IN_MAP: return screen->view == VIEW_MAP;
  case WHILE_WATCHING: return screen->view != VIEW_PICKER;
  default: return true;
  }
}

static void press(struct screen *screen, int key) {
  for (const struct binding *binding = bindings; binding < bindings + COUNT_OF(bindings); binding++)
    for (size_t i = 0; i < COUNT_OF(binding->keys) && binding->keys[i]; i++) {
      if (binding->keys[i] != key || !is_in_scope(screen, binding->scope)) continue;
      if (binding->act)
        binding->act(screen);
      else
        binding->act_with(screen, binding->argument);
      return;
    }
}

// A second click on a row or a cell opens it.
static void click_in_view(struct screen *screen, int line, int x) {
  struct table_pane *pane = pane_of(screen);
  size_t row = pane->top + (size_t)line - 1;
  if (screen->view == VIEW_MAP) {
    if (map_pane_point(&screen->map, line, x)) open_row(screen);
  } else if (line == 0) {
    const struct column *column = table_pane_column_at(pane, x);
    sort_by(screen, column, column == pane->table.sorted_by && !pane->table.inverted);
  } else if (row == pane->cursor) {
    open_row(screen);
  } else if (row < pane->table.rows.count) {
    table_pane_move(pane, (long)row - (long)pane->cursor);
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
    click_in_view(screen, line, event.x);
}

// Returns false for a key that is not for the prompt.
static bool type_in_prompt(struct screen *screen, int key) {
  bool searching = screen->prompt == PROMPT_SEARCH;
  char *phrase = searching ? screen->search : screen->filters[screen->view];
  size_t length = strlen(phrase);
  if (key == KEY_ESCAPE || key == CONTROL('u')) {
    length = 0;
  } else if (key == KEY_BACKSPACE || key == KEY_DELETE_BACK || key == '\b') {
    while (length > 0 && (phrase[--length] & 0xc0) == 0x80) continue;
  } else if (key == KEY_F(3) && searching) {
    search_from(screen, 1, 1);
  } else if (key >= ' ' && key <= UINT8_MAX) {
    if (length + 1 < PHRASE_BYTES) phrase[length++] = (char)key;
  } else {
    screen->prompt = NO_PROMPT;
    return key == '\n' || key == KEY_ENTER;
  }
  phrase[length] = '\0';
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
