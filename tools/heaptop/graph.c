#include "heaptop/graph.h"

#include "render/style.h"
#include "render/units.h"

enum { LABEL_WIDTH = 9, STEPS = 8, LEAST_RANGE_DIVISOR = 16 };

static const char *column_glyph(int steps) {
  static const char *const blocks[] = {" ", "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
  static const char *const letters[] = {" ", "_", "_", ".", ".", ":", ":", "|", "|"};
  steps = MIN(MAX(steps, 0), STEPS);
  return glyph(blocks[steps], letters[steps]);
}

// The scale spans what is shown rather than starting at zero, so that slow growth can be seen.
void print_graph(FILE *out, const struct watch *watch, int width, int height) {
  size_t columns = (size_t)MAX(width - LABEL_WIDTH - 2, 1);
  const struct history_point *oldest = watch_history(watch, 0);
  uint64_t low = oldest->live_bytes;
  uint64_t high = low;
  for (size_t age = 1; age < columns && watch_history(watch, age); age++) {
    oldest = watch_history(watch, age);
    low = MIN(low, oldest->live_bytes);
    high = MAX(high, oldest->live_bytes);
  }
  high = MAX(high, low + low / LEAST_RANGE_DIVISOR);

  for (int level = height - 1; level >= 0; level--) {
    struct figure label = {""};
    if (level == height / 2)
      label = figure_of("%s%s", glyph("↔ ", ""),
                        format_duration(watch_history(watch, 0)->time_ns - oldest->time_ns).text);
    if (level == 0) label = format_bytes(low);
    if (level == height - 1) label = format_bytes(high);
    fprintf(out, "%s%*s%s " FAINT "%s" GOOD, level == 0 || level == height - 1 ? LABEL : FAINT,
            MAX(LABEL_WIDTH - text_width(label.text), 0), "", label.text, glyph("│", "|"));
    for (size_t age = columns; age-- > 0;) {
      const struct history_point *point = watch_history(watch, age);
      double part = point ? ratio_of(point->live_bytes - low, high - low) : 0;
      int steps = point ? 1 + (int)(part * (height * STEPS - 1)) : 0;
      fputs(column_glyph(steps - level * STEPS), out);
    }
    fputc('\n', out);
  }
}
