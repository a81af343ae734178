// The terminal, through curses: styled lines out, keys in. It is restored however heaptop ends.
#pragma once

#include <curses.h>
#include <stdbool.h>
#include <stdint.h>

enum { KEY_ESCAPE = 27 };

// Exits with a message if there is no terminal that curses can drive.
void terminal_open(void);
// The first half of that, for before something that cannot be undone.
void terminal_check(void);
void terminal_close(void);
bool terminal_has_colour(void);

// A key, or ERR at the deadline or once `other` can be read, unless that is -1. Ends the program on
// a signal, or if the terminal is lost.
int terminal_read_key(uint64_t deadline_ns, int other);

enum line_style {
  AS_STYLED,
  AS_BAR,      // reversed, to the edge of the screen
  AS_SELECTED, // the same, without its styles
};

// Draws the first line of `text`, cut at the edge, and returns the rest.
const char *draw_line(int y, const char *text, enum line_style line_style);
// Draws at most `count` lines, and returns how many it drew.
int draw_lines(int y, const char *text, int count);
// Reverses part of a line that has been drawn.
void highlight(int y, int x, int width);
