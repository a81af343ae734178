#include "heaptop/transcript.h"

#include "render/units.h"
#include "snapshot/array.h"
#include "snapshot/printable.h"

#include <stdbool.h>

enum { KEPT_LINES = 20000, LONGEST_LINE = 1000, TAB_STOP = 8, ESCAPE = 0x1b };

static struct transcript_line lines[KEPT_LINES];
static uint64_t finished_lines;

// The line that is being written, as it came.
static char raw[LONGEST_LINE + TAB_STOP];
static size_t raw_length;
static bool is_unfinished; // it has been shown already
static enum { IN_TEXT, AFTER_RETURN, AFTER_ESCAPE, IN_SEQUENCE } place;

static void show_line(void) {
  struct transcript_line *line = &lines[finished_lines % KEPT_LINES];
  raw[raw_length] = '\0';
  free(line->text);
  *line = (struct transcript_line){finished_lines + 1, printable(raw)};
  is_unfinished = true;
}

static void finish_line(void) {
  show_line();
  finished_lines++;
  raw_length = 0;
  is_unfinished = false;
}

static void add_text(char byte) {
  if (raw_length >= LONGEST_LINE) finish_line();
  do raw[raw_length++] = (char)(byte == '\t' || byte == '\0' ? ' ' : byte);
  while (byte == '\t' && raw_length % TAB_STOP != 0);
}

static void add_byte(char byte) {
  if (byte == '\n') {
    finish_line();
    place = IN_TEXT;
  } else if (place == AFTER_ESCAPE) {
    place = byte == '[' ? IN_SEQUENCE : IN_TEXT;
  } else if (place == IN_SEQUENCE) {
    if (byte >= '@') place = IN_TEXT;
  } else if (byte == '\r') {
    place = AFTER_RETURN;
  } else {
    if (place == AFTER_RETURN) raw_length = 0;
    place = byte == ESCAPE ? AFTER_ESCAPE : IN_TEXT;
    if (place == IN_TEXT) add_text(byte);
  }
}

void transcript_add(const char *bytes, size_t size) {
  for (size_t i = 0; i < size; i++) add_byte(bytes[i]);
  if (raw_length > 0) show_line();
}

static uint64_t all_lines(void) { return finished_lines + is_unfinished; }

size_t transcript_count(void) { return MIN(all_lines(), KEPT_LINES); }

const struct transcript_line *transcript_line(size_t index) {
  return &lines[(all_lines() - transcript_count() + index) % KEPT_LINES];
}

void transcript_print(FILE *out, size_t most) {
  size_t count = transcript_count();
  size_t shown = MIN(count, most);
  if (shown < all_lines())
    fprintf(out, "[%s not shown]\n", format_amount(all_lines() - shown, "earlier line").text);
  for (size_t i = count - shown; i < count; i++) fprintf(out, "%s\n", transcript_line(i)->text);
}
