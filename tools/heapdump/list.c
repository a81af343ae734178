#include "heapdump/commands.h"
#include "render/tables.h"

static void prepare(struct job *job) {
  static struct process_list list; // the table borrows its rows
  list_processes(&list);
  tabulate_processes(&job->table, &list);
}

static void write_text(const struct job *job) {
  if (job->table.rows.count > 0)
    print_table(job->out, &job->table, job->width);
  else
    fputs(NO_PROCESSES_HINT "\n", job->out);
}

static void write_json(const struct job *job) {
  struct json json = json_begin_document(job->out, NULL);
  json_table(&json, "processes", &job->table);
  json_close(&json, '}');
}

const struct command list_command = {
    .name = "list",
    .usage = {"list", "the processes under Heapward"},
    .formats = {TEXT_FORMAT(write_text), JSON_FORMAT(write_json), CSV_FORMAT(write_table_csv)},
    .prepare = prepare,
};
