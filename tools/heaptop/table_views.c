// The views that need no more than a table: classes, threads, sites, errors and the picker.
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

static struct process_list processes;

static void reload_processes(void) { list_processes(&processes); }

static void tabulate_picker(struct table *table, const struct summary *unused) {
  (void)unused;
  tabulate_processes(table, &processes);
}

static const struct hint picker_hints[] = {
    {"?", "Help", '?'}, {"Enter", "Watch", '\n'}, {"/", "Search", '/'}, {"\\", "Filter", '\\'},
    {">", "Sort", '>'}, {"I", "Invert", 'I'},     {"q", "Quit", 'q'},   {.key = 0}};

const struct view picker_view = {.type = &table_pane,
                                 .hints = picker_hints,
                                 .empty_text = NO_PROCESSES_HINT,
                                 .reload = reload_processes,
                                 .table = {tabulate_picker, .sort_key = "live_bytes"}};
