#include "heapdump/commands.h"
#include "render/cli.h"
#include "render/tables.h"

static void prepare(struct job *job) {
  static struct process_list list; // the table borrows its rows
  if (job->targets.count == 0) {
    list_processes(&list);
    tabulate_processes(&job->table, &list);
  } else if (summary_of(job)->replay) {
    list_recorded_programs(&list, summary_of(job)->replay);
    tabulate_recorded_programs(&job->table, &list);
  } else {
    die_of_usage("list takes a recording or nothing, not '%s'", job->request.operands[0]);
  }
}

static void write_text(const struct job *job) {
  if (job->table.rows.count > 0)
    print_table(job->out, &job->table, job->width);
  else
    fputs(NO_PROCESSES_HINT "\n", job->out);
  if (job->targets.count > 0) print_notes(job->out, gap_notes(summary_of(job)));
}

static void write_json(const struct job *job) {
  struct json json = json_begin_document(job->out, NULL);
  json_table(&json, "processes", &job->table);
  json_close(&json, '}');
}

const struct command list_command = {
    .name = "list",
    .usage = {"list [FILE]", "the processes under Heapward, or recorded"},
    .operands = {1, 1, .optional = true},
    .formats = {TEXT_FORMAT(write_text), JSON_FORMAT(write_json), CSV_FORMAT(write_table_csv)},
    .prepare = prepare,
};
