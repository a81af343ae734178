// From the top: header, graph, tabs, the view, what needs saying, and the key bar.
#include "common/describe.h"
#include "common/style.h"
#include "heaptop/graph.h"
#include "heaptop/screen.h"
#include "heaptop/terminal.h"

#include <string.h>

// As the screen gets lower, the graph goes first, then the totals.
enum { LEAST_BODY = 6, LINES_FOR_GRAPH = 16, LINES_PER_GRAPH_LINE = 8, MOST_REMARKS = 3 };
enum { COLUMNS_FOR_TITLES = 60, COLUMNS_FOR_GROWTH = 70 };

struct hint {
  const char *name, *action;
  int key;
};

static void add_button(struct screen *screen, int y, int x, int width, int key) {
  *ARRAY_APPEND(screen->buttons) = (struct button){y, x, width, key};
}

static int draw_and_release(int y, struct draft *lines, int count) {
  int drawn = draw_lines(y, draft_text(lines), count);
  draft_release(lines);
  return drawn;
}

static int draw_header(const struct screen *screen) {
  const struct watch *watch = screen->watch;
  struct draft lines;
  FILE *out = draft_begin(&lines);
  if (screen->view == VIEW_PICKER) {
    fputs(STRONG "Processes under Heapward" PLAIN "  Choose one to watch.\n", out);
  } else {
    print_title(out, &watch->now.process, COLS);
    print_totals(out, &watch->now.totals, COLS, watch->features & WITH_RATES);
  }
  int y = draw_and_release(0, &lines, MAX(LINES - LEAST_BODY - 2, 1));
  int height = LINES / LINES_PER_GRAPH_LINE;
  if (screen->view == VIEW_PICKER || watch->source.state == SOURCE_FILE ||
      LINES - y < LINES_FOR_GRAPH)
    return y;
  print_graph(draft_begin(&lines), watch, COLS, height);
  return y + draw_and_release(y, &lines, height);
}

static void print_status(FILE *out, const struct screen *screen) {
  const struct watch *watch = screen->watch;
  const char *filter = screen->filters[screen->view];
  if (screen->paused) fputs(ALERT "  PAUSED", out);
  if (filter[0]) {
    char *shown = printable(filter);
    fprintf(out, CAUTION "  filter: %s", shown);
    free(shown);
  }
  bool has_room = COLS >= COLUMNS_FOR_GROWTH && !screen->paused && !filter[0];
  if (has_room && screen->view == VIEW_MAP)
    fprintf(out, FAINT "  %s", format_amount(screen->map.map.segments.count, "segment").text);
  if (has_room && (screen->view == VIEW_CLASSES || screen->view == VIEW_SITES) &&
      watch->features & WITH_GROWTH)
    fprintf(out, FAINT "  growth over %s",
            format_duration(watch_history(watch, 0)->time_ns - watch->marked_ns).text);
}

static void draw_tabs(struct screen *screen, int y) {
  struct draft line;
  FILE *out = draft_begin(&line);
  struct button chosen = {.width = 0};
  int x = 0;
  for (enum view view = VIEW_CLASSES; screen->view != VIEW_PICKER && view < VIEW_PICKER; view++) {
    bool titled = COLS >= COLUMNS_FOR_TITLES || view == screen->view;
    bool alarming = view == VIEW_ERRORS && screen->watch->now.totals.errors > 0;
    struct figure tab = figure_of(LABEL " %d %s%s%s", view + 1, alarming ? ALERT : PLAIN,
                                  titled ? views[view].title : "", titled ? " " : "");
    fputs(tab.text, out);
    add_button(screen, y, x, text_width(tab.text), '1' + (int)view);
    if (view == screen->view) chosen = screen->buttons.items[screen->buttons.count - 1];
    x += text_width(tab.text);
  }
  struct draft status;
  print_status(draft_begin(&status), screen);
  const char *text = draft_text(&status);
  fprintf(out, "%*s%s", MAX(COLS - x - text_width(text), 0), "", text);
  draft_release(&status);
  draw_and_release(y, &line, 1);
  if (chosen.width > 0) highlight(y, chosen.x, chosen.width);
}

// Breaks long lines, at a space if one is near, and carries the style over.
static void print_wrapped(FILE *out, const char *text, int width) {
  enum { INDENT = 6 };
  for (int indent = 0; *text;) {
    size_t length = strcspn(text, "\n");
    char *line = must_have(strndup(text, length));
    size_t size = bytes_in_width(line, MAX(width - indent, 2));
    const char *space = memrchr(line, ' ', size);
    if (size < length && space && space > line + size / 4) size = (size_t)(space - line) + 1;
    fprintf(out, "%*s%.*s\n", indent, "", (int)size, line);
    for (size_t i = 0; size < length && i < size; i++)
      if (is_style_mark((unsigned char)line[i])) fputc(line[i], out);
    indent = size < length ? INDENT : 0;
    text += size + (size == length && text[length] == '\n');
    free(line);
  }
}

static size_t count_lines(const char *text) {
  size_t count = 0;
  for (; *text; text++) count += *text == '\n';
  return count;
}

// Turns `text` into its wrapped form, and returns that.
static const char *wrap(struct draft *text) {
  char *unwrapped = must_have(strdup(draft_text(text)));
  draft_release(text);
  print_wrapped(draft_begin(text), unwrapped, COLS);
  free(unwrapped);
  return draft_text(text);
}

// They end above line `bottom`. Returns how many lines they take.
static int draw_remarks(const struct screen *screen, int bottom, int room) {
  struct draft lines;
  FILE *out = draft_begin(&lines);
  if (screen->message.text[0]) fprintf(out, STRONG "%s\n", screen->message.text);
  if (screen->view != VIEW_PICKER) {
    if (screen->trouble.text[0]) fprintf(out, ALERT "%s\n", screen->trouble.text);
    if (watch_fate(screen->watch)) fprintf(out, ALERT "%s\n", watch_fate(screen->watch));
    print_notes(out, &screen->watch->now);
  }
  int count = MIN((int)count_lines(wrap(&lines)), MIN(room, MOST_REMARKS));
  return draw_and_release(bottom - count, &lines, count);
}

static void draw_overlay(struct screen *screen) {
  struct area area = screen->body;
  struct draft lines;
  FILE *out = draft_begin(&lines);
  if (screen->overlay == OVERLAY_HELP)
    print_help(out);
  else if (screen->view == VIEW_MAP)
    map_pane_print_details(out, &screen->map);
  else
    table_pane_print_details(out, &screen->panes[screen->view]);
  const char *text = wrap(&lines);
  size_t hidden = excess(count_lines(text), (size_t)area.height);
  screen->overlay_top = MIN(screen->overlay_top, hidden);
  for (size_t i = 0; i < screen->overlay_top; i++) text = strchr(text, '\n') + 1;
  // The last line makes way for a sign that there is more.
  int shown = area.height - (screen->overlay_top < hidden && area.height > 1);
  draw_lines(area.y, text, shown);
  if (shown < area.height)
    draw_line(area.y + shown,
              figure_of(FAINT "%zu more lines below", hidden - screen->overlay_top + 1).text,
              AS_STYLED);
  draft_release(&lines);
}

static void draw_view(struct screen *screen) {
  struct table_pane *pane = &screen->panes[screen->view];
  if (screen->view == VIEW_MAP)
    map_pane_draw(&screen->map, screen->body);
  else
    table_pane_draw(pane, screen->body);
  if ((screen->view == VIEW_MAP ? screen->map.grid.rows.count : pane->table.rows.count) > 0) return;

  struct failure words = {"Nothing matches the filter; Esc clears it."};
  if (!screen->filters[screen->view][0]) explain_empty_view(screen->view, screen->watch, &words);
  struct draft lines;
  fputs(words.text, draft_begin(&lines));
  wrap(&lines);
  draw_and_release(screen->body.y + 1, &lines, screen->body.height - 1);
}

static const struct hint *hints_for(const struct screen *screen) {
  static const struct hint overlay[] = {
      {"Esc", "Back", KEY_ESCAPE}, {"PgDn", "More", KEY_NPAGE}, {"q", "Quit", 'q'}, {.key = 0}};
  static const struct hint picker[] = {
      {"?", "Help", '?'}, {"Enter", "Watch", '\n'}, {"/", "Search", '/'}, {"\\", "Filter", '\\'},
      {">", "Sort", '>'}, {"I", "Invert", 'I'},     {"q", "Quit", 'q'},   {.key = 0}};
  static const struct hint map[] = {
      {"?", "Help", '?'}, {"Enter", "Pages", '\n'}, {"+", "Zoom in", '+'},
      {"-", "Out", '-'},  {"/", "Search", '/'},     {"p", "Pause", 'p'},
      {"s", "Save", 's'}, {"q", "Quit", 'q'},       {.key = 0}};
  static const struct hint table[] = {{"?", "Help", '?'},   {"Enter", "Open", '\n'},
                                      {"/", "Search", '/'}, {"\\", "Filter", '\\'},
                                      {">", "Sort", '>'},   {"m", "Mark", 'm'},
                                      {"p", "Pause", 'p'},  {"s", "Save", 's'},
                                      {"q", "Quit", 'q'},   {.key = 0}};
  if (screen->overlay != NO_OVERLAY) return overlay;
  if (screen->view == VIEW_PICKER) return picker;
  return screen->view == VIEW_MAP ? map : table;
}

static void draw_key_bar(struct screen *screen, int y) {
  struct draft line;
  FILE *out = draft_begin(&line);
  if (screen->prompt != NO_PROMPT) {
    bool searching = screen->prompt == PROMPT_SEARCH;
    char *phrase = printable(searching ? screen->search : screen->filters[screen->view]);
    bool failed = searching && screen->search_failed;
    fprintf(out, HEADING "%s: %s%s" PLAIN "_%s" FAINT "   Enter keeps, Esc clears",
            searching ? "Search" : "Filter", failed ? ALERT : PLAIN, phrase,
            failed ? "  (not found)" : "");
    free(phrase);
  } else {
    int x = 0;
    for (const struct hint *hint = hints_for(screen); hint->key; hint++) {
      struct figure text = figure_of(HEADING "%s " PLAIN "%s  ", hint->name, hint->action);
      int width = text_width(text.text);
      // Quit is last, and always has its place.
      if (hint[1].key && x + width + (int)strlen("q Quit") > COLS) continue;
      fputs(text.text, out);
      add_button(screen, y, x, width, hint->key);
      x += width;
    }
  }
  draw_and_release(y, &line, 1);
}

void draw_screen(struct screen *screen) {
  erase();
  screen->buttons.count = 0;
  int y = 0;
  if (screen->overlay != OVERLAY_HELP) {
    y = draw_header(screen);
    draw_tabs(screen, y++);
  }
  int bottom = MAX(LINES - 1, y);
  draw_key_bar(screen, bottom);
  if (screen->overlay != OVERLAY_HELP) bottom -= draw_remarks(screen, bottom, (bottom - y) / 2);
  screen->body = (struct area){y, bottom - y};
  if (screen->overlay != NO_OVERLAY)
    draw_overlay(screen);
  else
    draw_view(screen);
  refresh();
}
