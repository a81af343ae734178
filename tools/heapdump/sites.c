#include "heapdump/commands.h"
#include "heapdump/formats.h"
#include "render/describe.h"
#include "render/tables.h"

void print_sites(const struct job *job, const struct table *sites) {
  size_t shown = MIN(sites->rows.count, job->request.limit);
  for (size_t i = 0; i < shown; i++) {
    print_site(job->out, sites->rows.items[i]);
    fputc('\n', job->out);
  }
  uint64_t live = 0;
  uint64_t growth = 0;
  for (size_t i = shown; i < sites->rows.count; i++) {
    const struct site_row *site = sites->rows.items[i];
    live += site->usage.live_bytes;
    growth += (uint64_t)site->usage.growth_bytes;
  }
  struct figure rest =
      sites->features & WITH_GROWTH ? format_bytes_change((int64_t)growth) : format_bytes(live);
  if (shown < sites->rows.count)
    fprintf(job->out, "%s in %s; --limit all shows them.\n", rest.text,
            format_amount(sites->rows.count - shown, "more site").text);
}

static void prepare(struct job *job) {
  const struct request *request = &job->request;
  tabulate_sites(&job->table, summary_of(job));
  table_filter(&job->table, request->filter);
  table_sort(&job->table, find_column(site_columns, request->sort), false);
  // Text sums up the sites past the limit.
  if (!(request->format->traits & FORMAT_STYLED)) table_limit(&job->table, request->limit);
}

static void write_text(const struct job *job) {
  struct table sites = job->table;
  while (sites.rows.count > 0 && sort_value(&sites, sites.rows.count - 1) == 0) sites.rows.count--;
  print_header(job->out, summary_of(job), job->width, false);
  fputc('\n', job->out);
  print_sites(job, &sites);
  if (sites.rows.count == 0)
    fputs(job->request.filter ? "No site matches the filter.\n" : "No block is live.\n", job->out);
  print_notes(job->out, all_notes(summary_of(job)));
}

static void write_json(const struct job *job) {
  struct json json = json_begin_document(job->out, summary_of(job));
  json_table(&json, "sites", &job->table);
  json_end_document(&json, all_notes(summary_of(job)));
}

const struct command sites_command = {
    .name = "sites",
    .usage = {"sites TARGET", "live memory by allocation stack"},
    .operands = ONE_TARGET,
    .flags = FLAG_SORT | FLAG_LIMIT | FLAG_FILTER,
    .needs_sites = true,
    .formats = {TEXT_FORMAT(write_text),
                JSON_FORMAT(write_json),
                CSV_FORMAT(write_table_csv),
                {"folded", ".folded", .write = write_folded},
                {"pprof", ".pprof", write_pprof, .binary = "a pprof profile"}},
    .prepare = prepare,
};
