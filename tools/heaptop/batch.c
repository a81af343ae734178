// Samples as plain text, one after another.
#include "common/describe.h"
#include "common/listing.h"
#include "common/map_grid.h"
#include "common/output.h"
#include "heaptop/views.h"

#include <time.h>

enum { SITES_AMONG_OTHERS = 10, SITES_ALONE = 50 };

static void print_rows(const struct output *output, enum view view, const struct watch *watch,
                       struct table *table, size_t limit) {
  struct failure words;
  table_sort(table, table->sorted_by, table->inverted);
  table->rows.count = MIN(table->rows.count, limit);
  if (table->rows.count > 0) {
    print_table(output->stream, table, output->width);
  } else {
    explain_empty_view(view, watch, &words);
    fprintf(output->stream, "%s\n", words.text);
  }
  table_release(table);
}

static void print_view(const struct output *output, enum view view, const struct watch *watch,
                       bool alone) {
  if (view == VIEW_MAP) {
    struct heap_map map = {.spans = {.count = 0}};
    heap_map_build(&map, &watch->source.snapshot, &watch->now);
    print_map(output->stream, &map, output->width, false);
    heap_map_release(&map);
    return;
  }
  struct table table = new_table(view);
  table.features = watch->features;
  views[view].tabulate(&table, &watch->now);
  size_t sites = alone ? SITES_ALONE : SITES_AMONG_OTHERS;
  print_rows(output, view, watch, &table, view == VIEW_SITES ? sites : SIZE_MAX);
}

static bool is_wanted(enum view view, const struct settings *settings,
                      const struct summary *summary) {
  if (settings->view_is_chosen) return view == settings->view;
  if (view == VIEW_SITES) return summary->has_sites;
  return view == VIEW_ERRORS ? summary->errors.count > 0 : view != VIEW_MAP;
}

static void print_sample(const struct output *output, const struct settings *settings,
                         const struct watch *watch) {
  FILE *out = output->stream;
  const struct summary *summary = &watch->now;
  fprintf(out, "%s\n", format_local_time(summary->process.time_ns).text);
  print_title(out, &summary->process, output->width);
  print_totals(out, &summary->totals, output->width, watch->features & WITH_RATES);
  for (enum view view = VIEW_CLASSES; view < VIEW_PICKER; view++) {
    if (!is_wanted(view, settings, summary)) continue;
    fputc('\n', out);
    print_view(output, view, watch, settings->view_is_chosen);
  }
  print_notes(out, summary);
  if (watch_fate(watch)) fprintf(out, "\n%s\n", watch_fate(watch));
}

static void print_processes(const struct output *output) {
  struct listing listing = {.processes = {.count = 0}};
  struct table table = new_table(VIEW_PICKER);
  list_processes(&listing);
  tabulate_listing(&table, &listing);
  print_rows(output, VIEW_PICKER, NULL, &table, SIZE_MAX);
  free(listing.processes.items);
}

static bool can_change(const struct watch *watch) {
  return !watch->is_open ||
         (watch->source.state != SOURCE_FILE && watch->source.state != SOURCE_EXITED);
}

void run_batch(const struct settings *settings, struct watch *watch) {
  static struct output output; // its stream may be flushed by exit
  struct failure failure;
  if (!output_open(&output, NULL, OUTPUT_TEXT, &failure)) die(&failure);
  output.coloured = false;
  for (uint64_t samples = 1;; samples++) {
    if (watch->is_open)
      print_sample(&output, settings, watch);
    else
      print_processes(&output);
    if (!output_flush(&output, &failure)) die(&failure);
    if (samples == settings->count || !can_change(watch)) break;
    nanosleep(&(struct timespec){.tv_sec = (time_t)(settings->delay_ns / NS_PER_SECOND),
                                 .tv_nsec = (long)(settings->delay_ns % NS_PER_SECOND)},
              NULL);
    if (watch->is_open && !watch_sample(watch, &failure)) die(&failure);
    fputc('\n', output.stream);
  }
  if (!output_close(&output, &failure)) die(&failure);
}
