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

static void print_axis(FILE *out, int level, int height, uint64_t low, uint64_t high,
                       uint64_t span_ns) {
  struct figure label = {""};
  if (level == height / 2)
    label = figure_of("%s%s", glyph("↔ ", ""), format_duration(span_ns).text);
  if (level == 0) label = format_bytes(low);
  if (level == height - 1) label = format_bytes(high);
  fprintf(out, "%s%*s%s " FAINT "%s" GOOD, level == 0 || level == height - 1 ? LABEL : FAINT,
          MAX(LABEL_WIDTH - text_width(label.text), 0), "", label.text, glyph("│", "|"));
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
    print_axis(out, level, height, low, high, watch_history(watch, 0)->time_ns - oldest->time_ns);
    for (size_t age = columns; age-- > 0;) {
      const struct history_point *point = watch_history(watch, age);
      double part = point ? ratio_of(point->live_bytes - low, high - low) : 0;
      int steps = point ? 1 + (int)(part * (height * STEPS - 1)) : 0;
      fputs(column_glyph(steps - level * STEPS), out);
    }
    fputc('\n', out);
  }
}

static int column_of(const struct recorded_program *program, size_t moment, int columns) {
  const struct moment *moments = program->moments.items;
  uint64_t start_ns = moments[0].time_ns;
  uint64_t length_ns = moments[last_moment(program)].time_ns - start_ns;
  return (int)(ratio_of(moments[moment].time_ns - start_ns, length_ns) * (columns - 1));
}

// A column has its highest moment, or else lies on the line between two.
static void find_heights(const struct recorded_program *program, double *heights, int columns) {
  double last_height = 0;
  int last_column = 0;
  for (size_t i = 0; i < program->moments.count; i++) {
    int column = column_of(program, i, columns);
    double height = ratio_of(program->moments.items[i].live_bytes, program_peak_bytes(program));
    for (int x = last_column + 1; x < column; x++)
      heights[x] =
          last_height + (height - last_height) * (x - last_column) / (column - last_column);
    heights[column] = MAX(heights[column], height);
    last_height = height;
    last_column = column;
  }
}

static void print_pointer(FILE *out, const struct replay *replay, int cursor, int columns) {
  const struct recorded_program *program = replay->program;
  struct figure where = figure_of("moment %zu of %zu", replay->moment + 1, program->moments.count);
  if (replay->moment == program->peak) where = figure_of("%s, the peak", where.text);
  int length = text_width(where.text) + 1;
  bool on_left = cursor + length >= columns && cursor >= length;
  fprintf(out, "%*s" CAUTION "%s %s\n", LABEL_WIDTH + 2 + cursor - (on_left ? length : 0), "",
          on_left ? where.text : glyph("▲", "^"), on_left ? glyph("▲", "^") : where.text);
}

void print_timeline(FILE *out, const struct replay *replay, int width, int height) {
  const struct recorded_program *program = replay->program;
  const struct moment *moments = program->moments.items;
  int columns = MAX(width - LABEL_WIDTH - 2, 1);
  int cursor = column_of(program, replay->moment, columns);
  double *heights = must_have(calloc((size_t)columns, sizeof *heights));
  find_heights(program, heights, columns);
  int levels = height - 1;
  for (int level = levels - 1; level >= 0; level--) {
    print_axis(out, level, levels, 0, program_peak_bytes(program),
               moments[last_moment(program)].time_ns - moments[0].time_ns);
    for (int x = 0; x < columns; x++)
      fprintf(out, "%s%s", x == cursor ? CAUTION : GOOD,
              column_glyph(1 + (int)(heights[x] * (levels * STEPS - 1)) - level * STEPS));
    fputc('\n', out);
  }
  print_pointer(out, replay, cursor, columns);
  free(heights);
}
