#include "common/listing.h"

#include "common/tables.h"

#include <pwd.h>
#include <unistd.h>

static void name_user(struct listed_process *row, uint32_t pid) {
  struct process_status status;
  if (!process_read_status(pid, &status)) return;
  const struct passwd *user = getpwuid(status.uid);
  if (user)
    copy_printable(row->user, sizeof row->user, user->pw_name, sizeof row->user);
  else
    snprintf(row->user, sizeof row->user, "%u", status.uid);
}

static bool add_process(uint32_t pid, void *context) {
  struct listing *listing = context;
  struct source source;
  struct failure ignored;
  if (pid == (uint32_t)getpid() || source_open_process(&source, pid, &ignored) != ATTACHED)
    return false;
  struct summary summary = {.namer = NULL};
  summarise(&summary, &source, NULL);
  struct listed_process *row = ARRAY_APPEND(listing->processes);
  *row = (struct listed_process){.process = summary.process, .totals = summary.totals};
  name_user(row, pid);
  summary_release(&summary);
  source_close(&source);
  return false;
}

void list_processes(struct listing *listing) {
  listing->processes.count = 0;
  for_each_process(add_process, listing);
}

void tabulate_listing(struct table *table, const struct listing *listing) {
  table->columns = listing_columns;
  ARRAY_RESIZE(table->rows, listing->processes.count);
  for (size_t i = 0; i < table->rows.count; i++)
    table->rows.items[i] = &listing->processes.items[i];
}
