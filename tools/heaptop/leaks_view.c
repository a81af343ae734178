#include "heaptop/leaks_view.h"

#include "heaptop/terminal.h"
#include "heaptop/views.h"
#include "render/findings.h"
#include "render/style.h"

#include <inttypes.h>

static bool is_asked = true; // by whoever first turns to the view
static struct {
  bool is_made;
  uint64_t serial; // the watch's
  uint64_t time_ns;
  struct inspection inspection;
  struct message verdict; // in place of rows
} check;

void leaks_view_ask(void) { is_asked = true; }

static void show_progress(uint64_t percent) {
  if (!stdscr) return;
  move(LINES - 1, 0);
  clrtoeol();
  draw_line(LINES - 1, figure_of(STRONG "Checking for leaks, %" PRIu64 "%%", percent).text,
            AS_STYLED);
  refresh();
}

static void reload(const struct watch *watch) {
  if (check.serial != watch->serial || is_asked) {
    inspection_release(&check.inspection);
    check.is_made = false;
    check.serial = watch->serial;
    message_set(&check.verdict,
                "Press l to check for leaks. That pauses the process for a moment.");
  }
  if (!is_asked) return;
  is_asked = false;
  show_progress(0);
  check.time_ns = watch->now.process.time_ns;
  check.is_made = inspect(&check.inspection, &watch->source, &watch->now,
                          (struct question){.kind = ASK_LEAKS}, show_progress, &check.verdict);
  if (!check.is_made) return;
  MEMSTREAM(totals);
  print_leak_totals(totals.stream, &check.inspection);
  message_set(&check.verdict, "%s", memstream_text(&totals));
}

static void tabulate(struct table *table, const struct summary *unused) {
  (void)unused;
  table->columns = leak_columns;
  ARRAY_RESIZE(table->rows, check.inspection.leaks.count);
  for (size_t i = 0; i < table->rows.count; i++)
    table->rows.items[i] = &check.inspection.leaks.items[i];
}

static void print_notice(FILE *out) {
  if (!check.is_made) return;
  if (check.inspection.leaks.count > 0) fprintf(out, STRONG "%s " PLAIN, check.verdict.text);
  fprintf(out, "Checked at %s", format_local_time(check.time_ns).text);
  if (check.inspection.totals.paused_ns > 0)
    fprintf(out, "; paused for %s", format_pause(check.inspection.totals.paused_ns).text);
  fputs(".\n", out);
}

static bool has_been_made(void) { return check.is_made; }

static bool has_leaks(const struct summary *unused) {
  (void)unused;
  return check.inspection.leaks.count > 0;
}

static const char *explain_no_leaks(const struct watch *unused) {
  (void)unused;
  return check.verdict.text;
}

static void print_row(FILE *out, const void *row) { print_leak(out, row); }

// In batch mode, each sample has a check of its own.
static bool ask_for_next_sample(void) {
  leaks_view_ask();
  return false;
}

static const struct hint hints[] = {{"?", "Help", '?'},        {"Enter", "Open", '\n'},
                                    {"l", "Check again", 'l'}, {"/", "Search", '/'},
                                    {"\\", "Filter", '\\'},    {">", "Sort", '>'},
                                    {"q", "Quit", 'q'},        {.key = 0}};

const struct view leaks_view = {"leaks",
                                "Leaks",
                                &table_pane,
                                .only_on_request = true,
                                .hints = hints,
                                .is_offered = has_been_made,
                                .is_alarming = has_leaks,
                                .explain_empty = explain_no_leaks,
                                .reload = reload,
                                .print_notice = print_notice,
                                .table = {tabulate, "bytes", .print_row = print_row,
                                          .batch_rows_alone = 50,
                                          .print_again = ask_for_next_sample}};
