#include "heapdump/blocks/asking.h"
#include "heapdump/commands.h"
#include "heapdump/formats.h"
#include "render/describe.h"
#include "render/tables.h"

#include <string.h>

void print_sites(const struct job *job, const struct table *sites) {
  size_t shown = MIN(sites->rows.count, job->request.limit);
  for (size_t i = 0; i < shown; i++) {
    print_site(job->out, sites->rows.items[i]);
    fputc('\n', job->out);
  }
  // Sums up what the order is by, if that is not the live blocks.
  const struct column *by = sites->sorted_by;
  bool by_live = by == find_column(site_columns, "live_blocks");
  uint64_t sum = 0;
  uint64_t growth = 0;
  for (size_t i = shown; i < sites->rows.count; i++) {
    const struct site_row *site = sites->rows.items[i];
    sum += by_live ? site->usage.live_bytes : sort_value(sites, i);
    growth += (uint64_t)site->usage.growth_bytes;
  }
  struct figure rest =
      by_live || by->type == VALUE_BYTES ? format_bytes(sum) : format_amount(sum, "block");
  if (sites->features & WITH_GROWTH) rest = format_bytes_change((int64_t)growth);
  if (shown < sites->rows.count)
    fprintf(job->out, "%s in %s; --limit all shows them.\n", rest.text,
            format_amount(sites->rows.count - shown, "more site").text);
}

static bool is_by_pinned(const struct request *request) {
  return strcmp(request->sort, "pinned_bytes") == 0;
}

// These come from the blocks themselves, and so are exact in every mode.
static void tabulate_pinned(struct job *job) {
  job_ask(job, (struct question){.kind = ASK_PINNED});
  job->table = (struct table){.columns = site_columns, .features = WITH_PINNED};
  for (size_t i = 0; i < job->inspection.sites.count; i++)
    *ARRAY_APPEND(job->table.rows) = &job->inspection.sites.items[i];
}

static struct notes notes_of(const struct job *job) {
  return job->shows_sites ? site_notes(summary_of(job)) : finding_notes(job);
}

static void prepare(struct job *job) {
  const struct request *request = &job->request;
  job->shows_sites = !is_by_pinned(request);
  if (is_by_pinned(request))
    tabulate_pinned(job);
  else if (summary_of(job)->has_sites)
    tabulate_sites(&job->table, summary_of(job));
  else
    errx(EXIT_FAILURE, "%s", explain_missing_sites(summary_of(job)));
  table_filter(&job->table, request->filter);
  table_sort(&job->table, find_column(site_columns, request->sort), false);
  if (job->table.rows.count > 0 && is_unknown(job->table.rows.items[0], job->table.sorted_by))
    errx(EXIT_FAILURE, "%s has no %s; %s", request->operands[0], request->sort,
         summary_of(job)->process.cause == REGION_CAUSE_PEAK
             ? "choose another moment"
             : "it needs a run under a newer release of the library");
  // Text sums up the sites past the limit.
  if (!(request->format->traits & FORMAT_STYLED)) table_limit(&job->table, request->limit);
}

static const char *explain_no_rows(const struct request *request) {
  if (request->filter) return "No site matches the filter.";
  if (is_by_pinned(request)) return "No page is sparse.";
  if (strncmp(request->sort, "live_", strlen("live_")) != 0) return "No site has any.";
  return "No block is live; --sort peak shows what was.";
}

static void write_text(const struct job *job) {
  struct table sites = job->table;
  while (sites.rows.count > 0 && sort_value(&sites, sites.rows.count - 1) == 0) sites.rows.count--;
  print_header(job->out, summary_of(job), job->width, false);
  fputc('\n', job->out);
  print_sites(job, &sites);
  if (sites.rows.count == 0) fprintf(job->out, "%s\n", explain_no_rows(&job->request));
  print_notes(job->out, notes_of(job));
}

static void write_json(const struct job *job) {
  struct json json = json_begin_document(job->out, summary_of(job));
  if (is_by_pinned(&job->request)) json_inspection(&json, &job->inspection);
  json_flag(&json, "estimated", job->shows_sites && summary_of(job)->process.sample_bytes > 0);
  json_table(&json, "sites", &job->table);
  json_end_document(&json, notes_of(job));
}

const struct command sites_command = {
    .name = "sites",
    .usage = {"sites TARGET", "memory by allocation stack"},
    .operands = ONE_TARGET,
    .flags = FLAG_SORT | FLAG_LIMIT | FLAG_FILTER | FLAGS_OF_RECORDINGS,
    .formats = {TEXT_FORMAT(write_text),
                JSON_FORMAT(write_json),
                CSV_FORMAT(write_table_csv),
                {"folded", ".folded", .write = write_folded},
                {"pprof", ".pprof", write_pprof, .binary = "a pprof profile"}},
    .prepare = prepare,
};
