// The views that need no more than a table: classes, threads, sites, errors, output and the picker.
#include "heaptop/child.h"
#include "heaptop/transcript.h"
#include "heaptop/views.h"
#include "render/describe.h"
#include "render/notes.h"
#include "render/style.h"
#include "render/tables.h"

static void print_growth_period(FILE *out, const struct pane *pane, const struct watch *watch) {
  (void)pane;
  if (watch->features & WITH_GROWTH)
    fprintf(out, FAINT "  growth over %s",
            format_duration(watch_history(watch, 0)->time_ns - watch->marked_ns).text);
}

const struct view classes_view = {"classes", "Classes", &table_pane,
                                  .print_status = print_growth_period,
                                  .table = {tabulate_classes, .sort_key = "live_bytes"}};

const struct view threads_view = {"threads", "Threads", &table_pane,
                                  .table = {tabulate_threads, .sort_key = "live_bytes"}};

static bool has_sites(const struct summary *summary) { return summary->has_sites; }
static void print_site_row(FILE *out, const void *row) { print_site(out, row); }

static const char *explain_no_sites(const struct watch *watch) {
  return watch->now.has_sites ? NULL : explain_missing_sites(&watch->now);
}

const struct view sites_view = {"sites",
                                "Sites",
                                &table_pane,
                                .shows_sites = true,
                                .is_in_batch = has_sites,
                                .explain_empty = explain_no_sites,
                                .print_status = print_growth_period,
                                .table = {tabulate_sites, "live_bytes", .print_row = print_site_row,
                                          .batch_rows = 10, .batch_rows_alone = 50}};

static bool lists_errors(const struct summary *summary) { return summary->errors.count > 0; }
static bool counts_errors(const struct summary *summary) { return summary->totals.errors > 0; }
static void print_error_row(FILE *out, const void *row) { print_error(out, row); }

const struct view errors_view = {
    "errors",
    "Errors",
    &table_pane,
    .empty_text = "No errors.",
    .is_in_batch = lists_errors,
    .is_alarming = counts_errors,
    .table = {tabulate_errors, "number", .inverted = true, .print_row = print_error_row}};

#define ROW transcript_line
static const struct column output_columns[] = {
    {"line", "LINE", VALUE_NUMBER, AT(number)},
    {"text", "OUTPUT", VALUE_STRING, AT(text)},
    {.key = NULL},
};
#undef ROW

static void tabulate_output(struct table *table, const struct summary *unused) {
  (void)unused;
  table->columns = output_columns;
  ARRAY_RESIZE(table->rows, transcript_count());
  for (size_t i = 0; i < table->rows.count; i++) table->rows.items[i] = transcript_line(i);
}

static bool has_child(void) { return child_pid() != 0; }

static const char *explain_no_output(const struct watch *watch) {
  (void)watch;
  return has_child() ? NULL
                     : "This shows the output of a program that 'heaptop -- PROGRAM' starts.";
}

static void print_output_row(FILE *out, const void *row) {
  fprintf(out, "%s\n", ((const struct transcript_line *)row)->text);
}

static const struct hint output_hints[] = {{"?", "Help", '?'},
                                           {"Enter", "Whole line", '\n'},
                                           {"/", "Search", '/'},
                                           {"\\", "Filter", '\\'},
                                           {"w", "Write to a file", 'w'},
                                           {"q", "Quit", 'q'},
                                           {.key = 0}};

const struct view output_view = {
    "output",
    "Output",
    &table_pane,
    .only_on_request = true,
    .hints = output_hints,
    .empty_text = "The program has written nothing.",
    .is_offered = has_child,
    .explain_empty = explain_no_output,
    .table = {tabulate_output, "line", .print_row = print_output_row, .follows_end = true}};

static struct process_list processes;

static void reload_processes(const struct watch *watch) {
  if (!watch->source.replay)
    list_processes(&processes);
  else if (processes.processes.count == 0)
    list_recorded_programs(&processes, watch->source.replay);
}

static void tabulate_picker(struct table *table, const struct summary *summary) {
  (summary->replay ? tabulate_recorded_programs : tabulate_processes)(table, &processes);
  if (summary->replay && !table->sorted_by)
    table->sorted_by = find_column(table->columns, "peak_live_bytes");
}

static const struct hint picker_hints[] = {
    {"?", "Help", '?'}, {"Enter", "Watch", '\n'}, {"/", "Search", '/'}, {"\\", "Filter", '\\'},
    {">", "Sort", '>'}, {"I", "Invert", 'I'},     {"q", "Quit", 'q'},   {.key = 0}};

const struct view picker_view = {.type = &table_pane,
                                 .hints = picker_hints,
                                 .empty_text = NO_PROCESSES_HINT,
                                 .reload = reload_processes,
                                 .table = {tabulate_picker, .sort_key = "live_bytes"}};
