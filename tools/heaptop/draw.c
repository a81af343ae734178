// From the top: header, graph, tabs, the view, what needs saying, and the key bar.
#include "heaptop/graph.h"
#include "heaptop/screen.h"
#include "heaptop/terminal.h"
#include "render/describe.h"
#include "render/notes.h"
#include "render/style.h"

#include <string.h>

// As the screen gets lower, the graph goes first, then the totals.
enum { LEAST_BODY = 6, LINES_FOR_GRAPH = 16, LINES_PER_GRAPH_LINE = 8, MOST_NOTICES = 3 };
enum { COLUMNS_FOR_TITLES = 72 };

static void add_button(struct screen *screen, int y, int x, int width, int key) {
  *ARRAY_APPEND(screen->buttons) = (struct button){y, x, width, key};
}

static int draw_header(const struct screen *screen) {
  const struct watch *watch = screen->watch;
  MEMSTREAM(lines);
  FILE *out = lines.stream;
  if (is_picking(screen))
    fprintf(out, STRONG "%s" PLAIN "  Choose one to watch.\n",
            watch->source.replay ? "Programs in the recording" : "Processes under Heapward");
  else
    print_header(out, &watch->now, COLS, watch->features & WITH_RATES);
  int y = draw_lines(0, memstream_text(&lines), MAX(LINES - LEAST_BODY - 2, 1));
  int height = LINES / LINES_PER_GRAPH_LINE;
  const struct replay *replay = watch->source.replay;
  if (is_picking(screen) || !(watch->source.sample || replay) || LINES - y < LINES_FOR_GRAPH)
    return y;
  MEMSTREAM(graph);
  if (replay)
    print_timeline(graph.stream, replay, COLS, ++height);
  else
    print_graph(graph.stream, watch, COLS, height);
  return y + draw_lines(y, memstream_text(&graph), height);
}

static void print_status(FILE *out, const struct screen *screen) {
  const struct pane *pane = screen->pane;
  const char *filter = pane->filter;
  if (screen->paused) fputs(ALERT "  PAUSED", out);
  if (filter[0]) {
    char *shown = printable(filter);
    fprintf(out, CAUTION "  filter: %s", shown);
    free(shown);
  }
  if (!screen->paused && !filter[0] && pane->view->print_status)
    pane->view->print_status(out, pane, screen->watch);
}

static void draw_tabs(struct screen *screen, int y) {
  MEMSTREAM(line);
  FILE *out = line.stream;
  struct button chosen = {.width = 0};
  int x = 0;
  for (int i = 0; !is_picking(screen) && i < TABS; i++) {
    const struct view *view = views[i];
    if (!is_offered(i) && i != screen->tab) continue;
    bool titled = COLS >= COLUMNS_FOR_TITLES || i == screen->tab;
    bool alarming = view->is_alarming && view->is_alarming(&screen->watch->now);
    struct figure tab = figure_of(LABEL " %d %s%s%s", i + 1, alarming ? ALERT : PLAIN,
                                  titled ? view->title : "", titled ? " " : "");
    fputs(tab.text, out);
    add_button(screen, y, x, text_width(tab.text), '1' + i);
    if (i == screen->tab) chosen = screen->buttons.items[screen->buttons.count - 1];
    x += text_width(tab.text);
  }
  MEMSTREAM(status);
  print_status(status.stream, screen);
  const char *text = memstream_text(&status);
  int room = COLS - x - text_width(text);
  if (room >= 0 || screen->paused || screen->pane->filter[0])
    fprintf(out, "%*s%s", MAX(room, 0), "", text);
  draw_lines(y, memstream_text(&line), 1);
  if (chosen.width > 0) highlight(y, chosen.x, chosen.width);
}

// Breaks long lines, at a space if one is near, and carries the style over.
static const char *wrap(struct memstream *wrapped, const char *text) {
  FILE *out = wrapped->stream;
  enum { INDENT = 6 };
  for (int indent = 0; *text;) {
    size_t length = strcspn(text, "\n");
    char *line = must_have(strndup(text, length));
    size_t size = bytes_in_width(line, MAX(COLS - indent, 2));
    const char *space = memrchr(line, ' ', size);
    if (size < length && space && space > line + size / 4) size = (size_t)(space - line) + 1;
    fprintf(out, "%*s%.*s\n", indent, "", (int)size, line);
    for (size_t i = 0; size < length && i < size; i++)
      if (is_style_mark((unsigned char)line[i])) fputc(line[i], out);
    indent = size < length ? INDENT : 0;
    text += size + (size == length && text[length] == '\n');
    free(line);
  }
  return memstream_text(wrapped);
}

static size_t count_lines(const char *text) {
  size_t count = 0;
  for (; *text; text++) count += *text == '\n';
  return count;
}

// They end above line `bottom`. Returns how many lines they take.
static int draw_notices(const struct screen *screen, int bottom, int room) {
  MEMSTREAM(lines);
  FILE *out = lines.stream;
  if (screen->message.text[0]) fprintf(out, STRONG "%s\n", screen->message.text);
  if (screen->pane->view->print_notice) screen->pane->view->print_notice(out);
  if (!is_picking(screen)) {
    if (screen->sample_failure.text[0]) fprintf(out, ALERT "%s\n", screen->sample_failure.text);
    if (watch_end_notice(screen->watch))
      fprintf(out, ALERT "%s\n", watch_end_notice(screen->watch));
    print_notes(out,
                (screen->pane->view->shows_sites ? site_notes : all_notes)(&screen->watch->now));
  }
  MEMSTREAM(wrapped);
  const char *text = wrap(&wrapped, memstream_text(&lines));
  int count = MIN((int)count_lines(text), MIN(room, MOST_NOTICES));
  return draw_lines(bottom - count, text, count);
}

static void draw_overlay(struct screen *screen) {
  struct area area = screen->body;
  MEMSTREAM(lines);
  FILE *out = lines.stream;
  if (screen->overlay == OVERLAY_HELP)
    print_help(out);
  else
    screen->pane->view->type->print_details(out, screen->pane);
  MEMSTREAM(wrapped);
  const char *text = wrap(&wrapped, memstream_text(&lines));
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
}

static void draw_view(struct screen *screen) {
  struct pane *pane = screen->pane;
  pane->view->type->draw(pane, screen->body);
  if (pane->rows > 0) return;
  const char *reason = pane->filter[0] ? "Nothing matches the filter; Esc clears it."
                                       : explain_empty(pane->view, screen->watch);
  MEMSTREAM(wrapped);
  draw_lines(screen->body.y + 1, wrap(&wrapped, reason), screen->body.height - 1);
}

static const struct hint *hints_for(const struct screen *screen) {
  static const struct hint overlay[] = {
      {"Esc", "Back", KEY_ESCAPE}, {"PgDn", "More", KEY_NPAGE}, {"q", "Quit", 'q'}, {.key = 0}};
  const struct view *view = screen->pane->view;
  if (screen->overlay != NO_OVERLAY) return overlay;
  return view->hints ? view->hints : view->type->hints;
}

// Returns where the next goes. Quit is last, and always has its place.
static int print_hint(FILE *out, struct screen *screen, const struct hint *hint, int y, int x) {
  struct figure text = figure_of(HEADING "%s " PLAIN "%s  ", hint->name, hint->action);
  int width = text_width(text.text);
  if (hint->key != 'q' && x + width + (int)strlen("q Quit") > COLS) return x;
  fputs(text.text, out);
  add_button(screen, y, x, width, hint->key);
  return x + width;
}

// Those of a recording follow the first, and replace marking and pausing.
static void print_hints(FILE *out, struct screen *screen, int y) {
  const struct hint of_recording[] = {{"[", "Back", '['},
                                      {"]", "On", ']'},
                                      {"^", "Peak", '^'},
                                      {"p", screen->playing ? "Stop" : "Play", 'p'}};
  bool replays = screen->watch->source.replay && !is_picking(screen) && !screen->overlay;
  const struct hint *hint = hints_for(screen);
  int x = print_hint(out, screen, hint++, y, 0);
  for (size_t i = 0; replays && i < COUNT_OF(of_recording); i++)
    x = print_hint(out, screen, &of_recording[i], y, x);
  for (; hint->key; hint++)
    if (!replays || (hint->key != 'm' && hint->key != 'p')) x = print_hint(out, screen, hint, y, x);
}

static void draw_key_bar(struct screen *screen, int y) {
  MEMSTREAM(line);
  FILE *out = line.stream;
  if (screen->prompt != NO_PROMPT) {
    bool searching = screen->prompt == PROMPT_SEARCH;
    char *query = printable(searching ? screen->search : screen->pane->filter);
    bool failed = searching && screen->search_failed;
    fprintf(out, HEADING "%s: %s%s" PLAIN "_%s" FAINT "   Enter keeps, Esc clears",
            searching ? "Search" : "Filter", failed ? ALERT : PLAIN, query,
            failed ? "  (not found)" : "");
    free(query);
  } else {
    print_hints(out, screen, y);
  }
  draw_lines(y, memstream_text(&line), 1);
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
  if (screen->overlay != OVERLAY_HELP) bottom -= draw_notices(screen, bottom, (bottom - y) / 2);
  screen->body = (struct area){y, bottom - y};
  if (screen->overlay != NO_OVERLAY)
    draw_overlay(screen);
  else
    draw_view(screen);
  refresh();
}
