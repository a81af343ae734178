#include "snapshot/process_list.h"

#include "snapshot/live.h"

#include <pwd.h>

static void name_user(struct process_row *row, uint32_t pid) {
  struct process_status status;
  if (!process_read_status(pid, &status)) return;
  const struct passwd *user = getpwuid(status.uid);
  if (user)
    copy_printable(row->user, sizeof row->user, user->pw_name, sizeof row->user);
  else
    snprintf(row->user, sizeof row->user, "%u", status.uid);
}

static void add_process(struct source *source, void *context) {
  struct process_list *list = context;
  struct summary summary = {.resolver = NULL};
  summarise(&summary, source, NULL);
  struct process_row *row = ARRAY_APPEND(list->processes);
  *row = (struct process_row){source->pid, .process = summary.process, .totals = summary.totals};
  name_user(row, source->pid);
  summary_release(&summary);
  source_close(source);
}

void list_processes(struct process_list *list) {
  list->processes.count = 0;
  for_each_live_source(add_process, list);
}

void list_recorded_programs(struct process_list *list, const struct replay *replay) {
  struct source source = {.state = SOURCE_RECORDING};
  struct summary summary = {.resolver = NULL};
  struct message ignored;
  list->processes.count = 0;
  for (size_t i = 0; i < replay->programs.count; i++) {
    const struct recorded_program *program = &replay->programs.items[i];
    if (!replay_load(replay, program, last_moment(program), &source.snapshot, &ignored)) continue;
    summarise(&summary, &source, NULL);
    summary.totals.peak_live_bytes = program_peak_bytes(program);
    uint32_t end = program_flags(program) & MOMENT_ENDED;
    *ARRAY_APPEND(list->processes) = (struct process_row){
        program->number, summary.process, summary.totals, .moments = program->moments.count,
        .end = !end                  ? "running"
               : end & MOMENT_EXITED ? "exited"
                                     : "replaced"};
  }
  summary_release(&summary);
  snapshot_release(&source.snapshot);
}
