// Text for people carries its styles as marks: control characters, which printable text never has.
// heapdump turns them into escape sequences or drops them, and heaptop turns them into attributes.
// A style lasts until the next mark or the end of the line.
#pragma once

#include "render/memstream.h"

#include <stdbool.h>
#include <stdint.h>

#define PLAIN "\020"
#define STRONG "\021"
#define FAINT "\022"
#define LABEL "\023"
#define HEADING "\024"
#define ALERT "\025"
#define CAUTION "\026"
#define GOOD "\027"
#define ABANDONED "\030"
#define FREE "\031"
#define GUARDED "\032"

static inline bool is_style_mark(unsigned character) {
  return character >= (unsigned)PLAIN[0] && character <= (unsigned)GUARDED[0];
}

// The colours are numbered as in ANSI and in curses.
enum colour { NO_COLOUR = -1, RED = 1, GREEN, YELLOW, BLUE, MAGENTA, CYAN };

struct style {
  enum colour colour;
  bool bold, dim, underlined;
};

struct style style_of(unsigned mark);

// Reads the locale. Until then, and outside UTF-8, every glyph is ASCII.
void style_init(void);
bool unicode_works(void);
bool colour_is_wanted(void);
const char *glyph(const char *unicode, const char *ascii);

// Decodes the character at *text and steps over it. An invalid byte gives 0.
uint32_t next_character(const char **text);
// The columns that it takes in a terminal; none for a style mark.
int character_width(uint32_t character);
int text_width(const char *text);
// How many bytes from the start of `text` fit in `width` columns.
size_t bytes_in_width(const char *text, int width);

// Pads `text` with spaces to `width` columns, or cuts it and shows that it did.
void print_fitted(FILE *out, const char *text, int width);
// A bar that is `ratio` of `width` columns long, padded to the whole.
void print_bar(FILE *out, double ratio, int width);
