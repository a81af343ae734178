// Statistics in Prometheus's text format.
#include "heapdump/formats.h"
#include "render/tables.h"

#include <inttypes.h>
#include <string.h>

// A name that ends in _total is a counter.
struct metric {
  const char *name;
  const char *key; // of the column that has the value
  const char *help;
};

static const struct metric process_metrics[] = {
    {"live_bytes", "live_bytes", "Bytes requested in blocks that have not been freed."},
    {"live_blocks", "live_blocks", "Blocks that have not been freed."},
    {"peak_live_bytes", "peak_live_bytes", "The most live bytes so far."},
    {"allocations_total", "allocations", "Blocks allocated."},
    {"frees_total", "frees", "Blocks freed."},
    {"committed_bytes", "committed_bytes", "Memory in pages, and free memory not yet purged."},
    {"dirty_bytes", "dirty_bytes", "Free memory not yet purged."},
    {"reserved_bytes", "reserved_bytes", "Address space held for blocks."},
    {"resident_bytes", "resident_bytes", "Resident memory of the whole process."},
    {"quarantined_bytes", "quarantined_bytes", "Freed memory held back from reuse."},
    {"metadata_bytes", "metadata_bytes", "Memory in the allocator's own tables."},
    {"purged_bytes_total", "purged_bytes", "Memory given back to the system."},
    {"fragmentation_ratio", "fragmentation", "Committed memory neither live nor quarantined."},
    {"pages", "pages", "Pages of blocks."},
    {"segments", "segments", "Segments of pages."},
    {"threads", "threads", "Threads that use the heap."},
    {"errors_total", "errors", "Heap errors found."},
    {"guarded_blocks_total", "guarded_blocks", "Blocks that were given a guard."},
    {"guarded_site_ratio", "guarded_site_share", "Sites that have had a guarded block."},
    {"guard_used_bytes", "guard_used_bytes", "Memory of guarded blocks."},
    {"guard_budget_bytes", "guard_budget_bytes", "Memory that guarded blocks may take."},
};

static const struct metric class_metrics[] = {
    {"class_live_bytes", "live_bytes", "Live bytes in a size class."},
    {"class_live_blocks", "live_blocks", "Live blocks in a size class."},
    {"class_page_bytes", "page_bytes", "Memory in the pages of a size class."},
    {"class_allocations_total", "allocations", "Blocks allocated in a size class."},
};

static void print_family(FILE *out, const char *name, const char *help) {
  fprintf(out, "# HELP heapward_%s %s\n# TYPE heapward_%s %s\n", name, help, name,
          strstr(name, "_total") ? "counter" : "gauge");
}

static void print_label(FILE *out, const char *name, const char *value, size_t size) {
  fprintf(out, ",%s=\"", name);
  for (size_t i = 0; i < size && value[i]; i++) {
    if (value[i] == '"' || value[i] == '\\') fputc('\\', out);
    fputc(value[i], out);
  }
  fputc('"', out);
}

// Leaves the braces open. The arguments are left out: they may hold secrets, and metrics travel.
static void begin_sample(FILE *out, const char *name, const struct process_info *process) {
  const char *end = strchrnul(process->command, ' ');
  const char *slash = memrchr(process->command, '/', (size_t)(end - process->command));
  const char *program = slash ? slash + 1 : process->command;
  fprintf(out, "heapward_%s{pid=\"%" PRIu64 "\"", name, process->pid);
  print_label(out, "program", program, (size_t)(end - program));
}

static void print_class_samples(FILE *out, const struct metric *metric,
                                const struct summary *summary) {
  struct table table = {.columns = NULL};
  tabulate_classes(&table, summary);
  for (size_t i = 0; i < table.rows.count; i++) {
    const struct class_row *row = table.rows.items[i];
    struct figure class = row->index < REGION_CLASS_LARGE
                              ? figure_of("%" PRIu64, row->block_size)
                              : figure_in(row, find_column(class_columns, "class"));
    begin_sample(out, metric->name, &summary->process);
    print_label(out, "class", class.text, SIZE_MAX);
    fprintf(out, "} %s\n", exact_figure_in(row, find_column(class_columns, metric->key)).text);
  }
  table_release(&table);
}

void write_prometheus(const struct job *job) {
  FILE *out = job->out;
  const struct target *targets = job->targets.items;
  const struct target *end = targets + job->targets.count;
  print_family(out, "info", "The mode and version of Heapward in a process.");
  for (const struct target *target = targets; target < end; target++) {
    const struct process_info *process = &target->summary.process;
    begin_sample(out, "info", process);
    print_label(out, "mode", process->mode_name, SIZE_MAX);
    print_label(out, "version", process->version, SIZE_MAX);
    fputs("} 1\n", out);
  }
  for (size_t i = 0; i < COUNT_OF(process_metrics); i++) {
    const struct metric *metric = &process_metrics[i];
    const struct column *column = find_column(totals_columns, metric->key);
    print_family(out, metric->name, metric->help);
    for (const struct target *target = targets; target < end; target++) {
      if (is_unknown(&target->summary.totals, column)) continue;
      begin_sample(out, metric->name, &target->summary.process);
      fprintf(out, "} %s\n", exact_figure_in(&target->summary.totals, column).text);
    }
  }
  for (size_t i = 0; i < COUNT_OF(class_metrics); i++) {
    print_family(out, class_metrics[i].name, class_metrics[i].help);
    for (const struct target *target = targets; target < end; target++)
      print_class_samples(out, &class_metrics[i], &target->summary);
  }
}
