#include "common/describe.h"
#include "common/tables.h"
#include "heapdump/commands.h"
#include "heapdump/csv.h"
#include "heapdump/pprof.h"

#include <inttypes.h>

void print_sites(const struct job *job, const struct table *sites) {
  size_t shown = MIN(sites->rows.count, job->request->limit);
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

static uint64_t weight_of(const struct table *sites, size_t index) {
  return *(const uint64_t *)value_in(sites->rows.items[index], sites->sorted_by);
}

// Outermost first.
static void print_folded_calls(FILE *out, struct stack_walk *walk, const struct call *call) {
  const struct call *caller = next_call(walk);
  if (caller) {
    print_folded_calls(out, walk, caller);
    fputc(';', out);
  }
  char name[SHORT_NAME_BYTES];
  call_short_name(call, name, sizeof name);
  for (const char *next = name; *next; next++) fputc(*next == ';' ? ':' : *next, out);
}

static void print_folded(FILE *out, const struct table *sites) {
  for (size_t i = 0; i < sites->rows.count; i++) {
    const struct site_row *site = sites->rows.items[i];
    struct stack_walk walk = {.stack = &site->stack};
    const struct call *innermost = next_call(&walk);
    if (innermost)
      print_folded_calls(out, &walk, innermost);
    else
      fputs("[unknown]", out);
    fprintf(out, " %" PRIu64 "\n", weight_of(sites, i));
  }
}

void write_sites(const struct job *job) {
  const struct request *request = job->request;
  const struct summary *summary = &job->targets[0].summary;
  struct table sites = {.columns = NULL};
  tabulate_sites(&sites, summary);
  table_filter(&sites, request->filter);
  table_sort(&sites, find_column(site_columns, request->sort), false);
  if (request->format == FORMAT_TEXT || request->format == FORMAT_FOLDED)
    while (sites.rows.count > 0 && weight_of(&sites, sites.rows.count - 1) == 0) sites.rows.count--;
  if (request->format != FORMAT_TEXT) sites.rows.count = MIN(sites.rows.count, request->limit);

  struct json json = {.out = job->out};
  switch (request->format) {
  case FORMAT_JSON:
    json_begin_document(&json, summary);
    json_table(&json, "sites", &sites);
    json_end_document(&json, summary);
    break;
  case FORMAT_CSV: print_csv(job->out, &sites); break;
  case FORMAT_FOLDED: print_folded(job->out, &sites); break;
  case FORMAT_PPROF: print_pprof(job->out, summary, &sites); break;
  default:
    print_header(job, summary);
    print_sites(job, &sites);
    if (sites.rows.count == 0)
      fputs(request->filter ? "No site matches the filter.\n" : "No block is live.\n", job->out);
    print_notes(job->out, summary);
  }
  table_release(&sites);
}
