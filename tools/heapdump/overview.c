#include "heapdump/commands.h"
#include "render/describe.h"

// What killed the program comes last, where it stays on the screen.
static void write_text(const struct job *job) {
  const struct summary *summary = summary_of(job);
  write_map_text(job);
  if (!summary->core || summary->errors.count == 0) return;
  fputc('\n', job->out);
  print_error(job->out, &summary->errors.items[0]);
}

static void write_json(const struct job *job) {
  struct json json = json_begin_document(job->out, summary_of(job));
  json_stats(&json, summary_of(job));
  json_segments(&json, &job->map);
  json_end_document(&json, all_notes(summary_of(job)));
}

const struct command overview_command = {
    .name = "a PID or file alone",
    .usage = {"(none) TARGET", "the totals and the map"},
    .operands = ONE_TARGET,
    .flags = FLAGS_OF_RECORDINGS,
    .formats = {TEXT_FORMAT(write_text), JSON_FORMAT(write_json)},
    .prepare = prepare_map,
};
