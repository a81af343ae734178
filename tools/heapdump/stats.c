#include "heapdump/commands.h"
#include "heapdump/formats.h"
#include "render/describe.h"
#include "render/tables.h"

// In the order of the command's tables.
static void (*const tabulate[])(struct table *, const struct summary *) = {
    tabulate_classes, tabulate_threads, tabulate_errors, tabulate_totals};
enum { CLASSES, THREADS, ERRORS };

static void write_text(const struct job *job) {
  const struct summary *summary = summary_of(job);
  struct table table = {.columns = NULL};
  print_header(job->out, summary, job->width, false);
  for (int which = CLASSES; which <= THREADS; which++) {
    fputc('\n', job->out);
    tabulate[which](&table, summary);
    print_table(job->out, &table, job->width);
  }
  table_release(&table);
  for (size_t i = 0; i < summary->errors.count; i++) {
    fputc('\n', job->out);
    print_error(job->out, &summary->errors.items[i]);
  }
  print_notes(job->out, all_notes(summary));
}

void json_stats(struct json *json, const struct summary *summary) {
  struct table table = {.columns = NULL};
  for (int which = CLASSES; which <= ERRORS; which++) {
    tabulate[which](&table, summary);
    json_table(json, stats_command.tables[which], &table);
  }
  tabulate_modules(&table, summary);
  json_table(json, "modules", &table);
  table_release(&table);
}

static void write_json(const struct job *job) {
  struct json json = json_begin_document(job->out, summary_of(job));
  json_stats(&json, summary_of(job));
  json_end_document(&json, all_notes(summary_of(job)));
}

static void prepare(struct job *job) {
  int which = job->request.table == DEFAULT_TABLE ? CLASSES : job->request.table;
  if (job->request.format->traits & FORMAT_ONE_TABLE) tabulate[which](&job->table, summary_of(job));
}

const struct command stats_command = {
    .name = "stats",
    .usage = {"stats TARGET", "totals, size classes, threads and errors"},
    .operands = ONE_TARGET,
    .flags = FLAG_TABLE | FLAG_ALL | FLAGS_OF_RECORDINGS,
    .tables = {"classes", "threads", "errors", "totals"},
    .formats = {TEXT_FORMAT(write_text),
                JSON_FORMAT(write_json),
                CSV_FORMAT(write_table_csv),
                {"prometheus", ".prom", write_prometheus, .traits = FORMAT_MANY_TARGETS}},
    .prepare = prepare,
};
