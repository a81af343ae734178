// Sites are matched by id, which is the same in every run of the same files.
#include "heapdump/commands.h"
#include "render/csv.h"
#include "render/style.h"
#include "render/tables.h"
#include "snapshot/sites.h"

#include <inttypes.h>
#include <string.h>

enum { SITES, CLASSES };

struct comparison {
  const struct summary *old;
  struct summary new; // shares all but its sites with the new target's
  struct table classes, sites;
  const char *caveat; // NULL if there is none
};

static int by_id_then_newest(const void *left, const void *right) {
  const struct site_row *a = left;
  const struct site_row *b = right;
  return a->id != b->id ? COMPARE(a->id, b->id) : COMPARE(a->key, b->key);
}

static void add_site(struct summary *merged, const struct site_row *site, bool is_old) {
  struct site_row *row = ARRAY_APPEND(merged->sites);
  *row = *site;
  row->key = is_old;
  if (is_old) {
    row->usage = (struct usage){.live_bytes = 0};
    row->profile = profile_of_nothing(&merged->totals.profile);
  }
  measure_usage_growth(&row->usage, is_old ? &site->usage : &(struct usage){.live_bytes = 0});
}

static void merge_sites(struct summary *merged, const struct summary *old,
                        const struct summary *new) {
  for (size_t i = 0; i < new->sites.count; i++) add_site(merged, &new->sites.items[i], false);
  for (size_t i = 0; i < old->sites.count; i++) add_site(merged, &old->sites.items[i], true);
  struct site_row *rows = merged->sites.items;
  qsort(rows, merged->sites.count, sizeof *rows, by_id_then_newest);
  size_t kept = 0;
  for (size_t i = 0; i < merged->sites.count; i++) {
    if (kept > 0 && rows[kept - 1].id == rows[i].id) {
      add_usage(&rows[kept - 1].usage, &rows[i].usage);
      add_profile(&rows[kept - 1].profile, &rows[i].profile);
      rows[kept - 1].is_estimate |= rows[i].is_estimate;
    } else {
      rows[kept++] = rows[i];
    }
  }
  merged->sites.count = kept;
  // A rebuilt peak has no counts of blocks.
  if (old->process.cause == REGION_CAUSE_PEAK || new->process.cause == REGION_CAUSE_PEAK)
    for (size_t i = 0; i < kept; i++) rows[i].usage.growth_blocks = 0;
}

static void keep_changes(struct table *table, size_t usage_offset) {
  size_t kept = 0;
  for (size_t i = 0; i < table->rows.count; i++) {
    const struct usage *usage = (const void *)((const char *)table->rows.items[i] + usage_offset);
    if (usage->growth_bytes != 0 || usage->growth_blocks != 0)
      table->rows.items[kept++] = table->rows.items[i];
  }
  table->rows.count = kept;
  table->features = WITH_GROWTH;
  table_sort(table, find_column(table->columns, "growth_bytes"), false);
}

static void compare(struct comparison *comparison, const struct job *job) {
  const struct request *request = &job->request;
  const struct summary *old = &job->targets.items[0].summary;
  const struct summary *new = &job->targets.items[1].summary;
  *comparison = (struct comparison){.old = old, .new = *new};
  struct summary *merged = &comparison->new;
  memset(&merged->sites, 0, sizeof merged->sites);
  measure_growth(merged, old);
  if (!old->has_sites || !new->has_sites) {
    comparison->caveat = explain_missing_sites(old->has_sites ? new : old);
  } else {
    merge_sites(merged, old, new);
    if (old->process.started_ns != new->process.started_ns)
      comparison->caveat = "these are different runs: sites match only in unchanged files";
    else if (old->process.time_ns > new->process.time_ns)
      comparison->caveat = "OLD is later than NEW: swap them to see what grew";
    else if (old->has_rest || new->has_rest)
      comparison->caveat =
          "a recorded moment lists only its larger sites: small ones seem to come and go";
  }
  tabulate_classes(&comparison->classes, merged);
  keep_changes(&comparison->classes, offsetof(struct class_row, usage));
  tabulate_sites(&comparison->sites, merged);
  keep_changes(&comparison->sites, offsetof(struct site_row, usage));
  table_filter(&comparison->sites, request->filter);
  if (!(request->format->traits & FORMAT_STYLED)) table_limit(&comparison->sites, request->limit);
}

static void release(struct comparison *comparison) {
  table_release(&comparison->classes);
  table_release(&comparison->sites);
  free(comparison->new.sites.items);
}

static void print_side(FILE *out, const char *label, const struct process_info *process) {
  fprintf(out, LABEL "%s  " PLAIN "%s  pid %" PRIu64 "  " STRONG "%s\n", label,
          format_local_time(process->time_ns).text, process->pid, process->command);
}

static void print_total_changes(FILE *out, const struct totals *old, const struct totals *new) {
  static const char *const lines[][2] = {
      {"Live", "live_bytes"},
      {"Blocks", "live_blocks"},
      {"Committed", "committed_bytes"},
      {"Resident", "resident_bytes"},
      {"Allocations", "allocations"},
      {"Frees", "frees"},
      {"Errors", "errors"},
  };
  fprintf(out, HEADING "%-11s %15s %15s %15s\n", "", "OLD", "NEW", "GROWTH");
  for (size_t i = 0; i < COUNT_OF(lines); i++) {
    const struct column *column = find_column(totals_columns, lines[i][1]);
    int64_t change = (int64_t)(*(const uint64_t *)value_in(new, column) -
                               *(const uint64_t *)value_in(old, column));
    fprintf(out, LABEL "%-11s" PLAIN " %15s %15s " STRONG "%15s\n", lines[i][0],
            figure_in(old, column).text, figure_in(new, column).text,
            (column->type == VALUE_BYTES ? format_bytes_change : format_count_change)(change).text);
  }
}

static bool has_note(const struct notes *notes, const struct message *note) {
  for (size_t i = 0; i < notes->lines.count; i++)
    if (strcmp(notes->lines.items[i].text, note->text) == 0) return true;
  return false;
}

// A note that both sides have is given once.
static struct notes merge_notes(const struct comparison *comparison) {
  struct notes merged = {.lines = {.count = 0}};
  struct notes new = site_notes(&comparison->new);
  struct notes old = site_notes(comparison->old);
  if (comparison->caveat) message_set(ARRAY_APPEND(merged.lines), "%s", comparison->caveat);
  for (size_t i = 0; i < new.lines.count; i++) *ARRAY_APPEND(merged.lines) = new.lines.items[i];
  for (size_t i = 0; i < old.lines.count; i++)
    if (!has_note(&new, &old.lines.items[i])) *ARRAY_APPEND(merged.lines) = old.lines.items[i];
  free(new.lines.items);
  free(old.lines.items);
  return merged;
}

static void write_text(const struct job *job) {
  FILE *out = job->out;
  struct comparison comparison;
  compare(&comparison, job);
  print_side(out, "Old", &comparison.old->process);
  print_side(out, "New", &comparison.new.process);
  fputc('\n', out);
  print_total_changes(out, &comparison.old->totals, &comparison.new.totals);
  fputc('\n', out);
  if (comparison.classes.rows.count > 0)
    print_table(out, &comparison.classes, job->width);
  else
    fputs("No size class has changed.\n", out);
  fputc('\n', out);
  print_sites(job, &comparison.sites);
  print_notes(out, merge_notes(&comparison));
  release(&comparison);
}

static void json_side(struct json *json, const char *key, const struct summary *summary) {
  json_open(json, key, '{');
  json_summary(json, summary);
  json_close(json, '}');
}

static void write_json(const struct job *job) {
  struct comparison comparison;
  compare(&comparison, job);
  struct json json = json_begin_document(job->out, NULL);
  json_side(&json, "old", comparison.old);
  json_side(&json, "new", &comparison.new);
  json_object(&json, "totals", totals_columns, WITH_GROWTH, &comparison.new.totals);
  json_flag(&json, "estimated",
            comparison.old->process.sample_bytes > 0 || comparison.new.process.sample_bytes > 0);
  json_table(&json, "classes", &comparison.classes);
  json_table(&json, "sites", &comparison.sites);
  json_end_document(&json, merge_notes(&comparison));
  release(&comparison);
}

static void write_csv(const struct job *job) {
  struct comparison comparison;
  compare(&comparison, job);
  int table = job->request.table;
  bool by_site = table == DEFAULT_TABLE ? comparison.new.sites.count > 0 : table == SITES;
  print_csv(job->out, by_site ? &comparison.sites : &comparison.classes);
  if (comparison.caveat) warnx("note: %s", comparison.caveat);
  release(&comparison);
}

static void prepare(struct job *job) { job->shows_sites = true; }

const struct command diff_command = {
    .name = "diff",
    .usage = {"diff OLD NEW", "what grew, by site and size class"},
    .operands = {2, 2, .missing = "OLD and NEW, each a file or a process id"},
    .flags = FLAG_TABLE | FLAG_LIMIT | FLAG_FILTER | FLAGS_OF_RECORDINGS,
    .tables = {[SITES] = "sites", [CLASSES] = "classes"},
    .formats = {TEXT_FORMAT(write_text), JSON_FORMAT(write_json), CSV_FORMAT(write_csv)},
    .prepare = prepare,
};
