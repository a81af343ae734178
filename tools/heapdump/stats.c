#include "common/describe.h"
#include "common/tables.h"
#include "heapdump/commands.h"
#include "heapdump/csv.h"
#include "heapdump/prometheus.h"

#include <string.h>

static const struct {
  const char *name;
  void (*tabulate)(struct table *, const struct summary *);
} tables[] = {
    {"classes", tabulate_classes},
    {"threads", tabulate_threads},
    {"errors", tabulate_errors},
};

void print_header(const struct job *job, const struct summary *summary) {
  print_title(job->out, &summary->process, job->width);
  print_totals(job->out, &summary->totals, job->width, false);
  fputc('\n', job->out);
}

static void print_stats(const struct job *job, const struct summary *summary) {
  struct table table = {.columns = NULL};
  print_header(job, summary);
  tabulate_classes(&table, summary);
  print_table(job->out, &table, job->width);
  fputc('\n', job->out);
  tabulate_threads(&table, summary);
  print_table(job->out, &table, job->width);
  table_release(&table);
  for (size_t i = 0; i < summary->errors.count; i++) {
    fputc('\n', job->out);
    print_error(job->out, &summary->errors.items[i]);
  }
  print_notes(job->out, summary);
}

static void json_modules(struct json *json, const struct target *target) {
  json_open(json, "modules", '[');
  for (uint32_t i = 0; i < namer_module_count(target->summary.namer); i++) {
    const struct module *module = namer_module(target->summary.namer, i + 1);
    if (!module) continue;
    json_open_inline(json, NULL, '{');
    json_string(json, "path", module->path);
    json_string(json, "build_id", module->build_id);
    json_fields(json, module_columns, 0, module);
    json_close(json, '}');
  }
  json_close(json, ']');
}

static void json_stats(struct json *json, const struct target *target) {
  struct table table = {.columns = NULL};
  json_begin_document(json, &target->summary);
  for (size_t i = 0; i < COUNT_OF(tables); i++) {
    tables[i].tabulate(&table, &target->summary);
    json_table(json, tables[i].name, &table);
  }
  table_release(&table);
  json_modules(json, target);
}

static void print_stats_csv(FILE *out, const struct summary *summary, const char *name) {
  struct table table = {.columns = totals_columns};
  *ARRAY_APPEND(table.rows) = &summary->totals;
  for (size_t i = 0; i < COUNT_OF(tables); i++)
    if (strcmp(name, tables[i].name) == 0) tables[i].tabulate(&table, summary);
  print_csv(out, &table);
  table_release(&table);
}

void write_stats(const struct job *job) {
  const struct request *request = job->request;
  const struct target *target = &job->targets[0];
  struct json json = {.out = job->out};
  switch (request->format) {
  case FORMAT_PROMETHEUS: print_prometheus(job->out, job->targets, job->target_count); break;
  case FORMAT_CSV:
    print_stats_csv(job->out, &target->summary, request->table ? request->table : "classes");
    break;
  case FORMAT_JSON:
    json_stats(&json, target);
    json_end_document(&json, &target->summary);
    break;
  default: print_stats(job, &target->summary);
  }
}

void write_overview(const struct job *job) {
  if (job->request->format == FORMAT_TEXT) {
    write_map(job);
    return;
  }
  struct json json = {.out = job->out};
  json_stats(&json, &job->targets[0]);
  json_segments(&json, &job->targets[0]);
  json_end_document(&json, &job->targets[0].summary);
}
