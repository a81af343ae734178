#include "heapdump/blocks/asking.h"
#include "render/style.h"

static void prepare(struct job *job) {
  job_ask(job, (struct question){.kind = ASK_LEAKS});
  job->table.columns = leak_columns;
  for (size_t i = 0; i < job->inspection.leaks.count; i++)
    *ARRAY_APPEND(job->table.rows) = &job->inspection.leaks.items[i];
  table_filter(&job->table, job->request.filter);
  job->has_failed = job->table.rows.count > 0;
  if (!(job->request.format->traits & FORMAT_STYLED)) table_limit(&job->table, job->request.limit);
}

static void write_text(const struct job *job) {
  size_t count = job->table.rows.count;
  size_t shown = MIN(count, job->request.limit);
  for (size_t i = 0; i < shown; i++) {
    print_leak(job->out, job->table.rows.items[i]);
    fputc('\n', job->out);
  }
  if (shown < count)
    fprintf(job->out, "%s; --limit all shows them.\n",
            format_amount(count - shown, "more leak").text);
  if (count == 0 && job->inspection.leaks.count > 0)
    fputs("No leak matches the filter.\n", job->out);
  fputs(STRONG, job->out);
  print_leak_totals(job->out, &job->inspection);
  fputc('\n', job->out);
  print_notes(job->out, finding_notes(job));
}

static void write_json(const struct job *job) {
  const struct leak_totals *leaked = &job->inspection.leaked;
  struct json json = json_begin_findings(job);
  json_open(&json, "leaked", '{');
  json_number(&json, "direct_blocks", leaked->direct_blocks);
  json_number(&json, "direct_bytes", leaked->direct_bytes);
  json_number(&json, "indirect_blocks", leaked->indirect_blocks);
  json_number(&json, "indirect_bytes", leaked->indirect_bytes);
  json_close(&json, '}');
  json_table(&json, "leaks", &job->table);
  json_end_document(&json, finding_notes(job));
}

const struct command leaks_command = {
    .name = "leaks",
    .usage = {"leaks HEAP", "the blocks that nothing points to"},
    .operands = ONE_HEAP,
    .flags = FLAG_LIMIT | FLAG_FILTER,
    .formats = {TEXT_FORMAT(write_text), JSON_FORMAT(write_json), CSV_FORMAT(write_table_csv)},
    .prepare = prepare,
};
