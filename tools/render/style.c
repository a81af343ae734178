#include "render/style.h"

#include "base/utf8.h"

#include <langinfo.h>
#include <locale.h>
#include <string.h>
#include <wchar.h>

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

uint32_t next_character(const char **text) {
  struct utf8_character character = utf8_decode(*text, SIZE_MAX);
  *text += MAX(character.length, 1);
  return character.code;
}

int character_width(uint32_t character) {
  if (character < 0x7f) return character >= ' ';
  int width = wcwidth((wchar_t)character);
  return width < 0 ? 1 : width;
}

int text_width(const char *text) {
  int width = 0;
  while (*text) width += character_width(next_character(&text));
  return width;
}

size_t bytes_in_width(const char *text, int width) {
  const char *end = text;
  for (const char *next = text; *next; end = next) {
    width -= character_width(next_character(&next));
    if (width < 0) break;
  }
  return (size_t)(end - text);
}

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
