#include "common/style.h"

#include "common/array.h"
#include "common/printable.h"

#include <langinfo.h>
#include <locale.h>
#include <string.h>

static bool utf8;

struct style style_of(unsigned mark) {
  static const struct {
    const char *mark;
    struct style style;
  } styles[] = {
      {STRONG, {NO_COLOUR, .bold = true}},
      {FAINT, {NO_COLOUR, .dim = true}},
      {LABEL, {.colour = CYAN}},
      {HEADING, {CYAN, .bold = true}},
      {ALERT, {RED, .bold = true}},
      {CAUTION, {.colour = YELLOW}},
      {GOOD, {.colour = GREEN}},
      {ABANDONED, {.colour = MAGENTA}},
      {FREE, {.colour = BLUE}},
      {GUARDED, {YELLOW, .underlined = true}},
  };
  for (size_t i = 0; i < COUNT_OF(styles); i++)
    if (mark == (unsigned)styles[i].mark[0]) return styles[i].style;
  return (struct style){.colour = NO_COLOUR};
}

void style_init(void) {
  // Not LC_NUMERIC: JSON and CSV need a decimal point.
  setlocale(LC_CTYPE, "");
  utf8 = strcmp(nl_langinfo(CODESET), "UTF-8") == 0;
}

bool unicode_works(void) { return utf8; }

bool colour_is_wanted(void) {
  const char *no_colour = getenv("NO_COLOR");
  const char *terminal = getenv("TERM");
  return !(no_colour && *no_colour) && terminal && strcmp(terminal, "dumb") != 0;
}

const char *glyph(const char *unicode, const char *ascii) { return utf8 ? unicode : ascii; }

void print_fitted(FILE *out, const char *text, int width) {
  if (width <= 0) return;
  bool cut = text_width(text) > width;
  char *part = must_have(strndup(text, bytes_in_width(text, width - cut)));
  fprintf(out, "%s%s%*s", part, cut ? glyph("…", "~") : "", width - cut - text_width(part), "");
  free(part);
}

void print_bar(FILE *out, double ratio, int width) {
  static const char *const eighths[] = {" ", "▏", "▎", "▍", "▌", "▋", "▊", "▉", "█"};
  int length = (int)(MIN(ratio, 1) * width * 8 + 0.5);
  for (int i = 0; i < width; i++, length -= 8) {
    int part = MIN(MAX(length, 0), 8);
    fputs(glyph(eighths[part], part >= 4 ? "|" : " "), out);
  }
}
