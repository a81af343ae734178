#include "common/listing.h"
#include "heapdump/commands.h"
#include "heapdump/csv.h"

void write_list(const struct job *job) {
  struct listing listing = {.processes = {.count = 0}};
  struct table table = {.columns = NULL};
  list_processes(&listing);
  tabulate_listing(&table, &listing);
  if (job->request->format == FORMAT_JSON) {
    struct json json = {.out = job->out};
    json_open(&json, NULL, '{');
    json_table(&json, "processes", &table);
    json_close(&json, '}');
  } else if (job->request->format == FORMAT_CSV) {
    print_csv(job->out, &table);
  } else if (table.rows.count > 0) {
    print_table(job->out, &table, job->width);
  } else {
    fputs(NO_PROCESSES_HINT "\n", job->out);
  }
  table_release(&table);
  free(listing.processes.items);
}
