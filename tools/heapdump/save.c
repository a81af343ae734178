#include "heapdump/commands.h"
#include "render/cli.h"
#include "snapshot/live.h"

#include <inttypes.h>
#include <string.h>
#include <unistd.h>

// Either format gives one line for each file, so that a script can follow a series.
static void write_text(const struct job *job) {
  const struct usage *usage = &summary_of(job)->totals.usage;
  fprintf(job->out, "%s: %s live in %s\n", job->saved_path, format_bytes(usage->live_bytes).text,
          format_amount(usage->live_blocks, "block").text);
}

static void write_json(const struct job *job) {
  struct json json = {.out = job->out};
  json_open_inline(&json, NULL, '{');
  json_string(&json, "file", job->saved_path);
  json_number(&json, "file_bytes", job->targets.items[0].source.snapshot.header->size);
  json_summary(&json, summary_of(job));
  json_close(&json, '}');
}

static void save_one(struct job *job, const char *path) {
  struct message failure;
  if (!save_snapshot(&job->targets.items[0].source.snapshot, path, &failure)) die(&failure);
  if (is_standard_output(path)) return;
  char *shown = printable(path);
  job->saved_path = shown;
  job_write(job, NULL);
  free(shown);
}

// The number goes before the extension: heap.snapshot gives heap.0001.snapshot.
static char *numbered(const char *path, uint64_t number) {
  const char *name = basename(path);
  const char *extension = strrchr(name, '.');
  if (!extension || extension == name) extension = name + strlen(name);
  char *result = NULL;
  if (asprintf(&result, "%.*s.%04" PRIu64 "%s", (int)(extension - path), path, number, extension) <
      0)
    result = NULL;
  return must_have(result);
}

// Returns early if the process ends.
static void wait_until(uint64_t deadline_ns, const struct source *source) {
  const uint64_t longest_nap_ns = NS_PER_SECOND / 4;
  for (uint64_t now; (now = steady_ns()) < deadline_ns;) {
    if (live_has_ended(source)) return;
    sleep_ns(MIN(deadline_ns - now, longest_nap_ns));
  }
}

static void save_series(struct job *job, const char *path) {
  const struct request *request = &job->request;
  struct target *target = &job->targets.items[0];
  struct source *source = &target->source;
  if (source->pid == 0) die_of_usage("--every needs a process id, not a file");
  if (is_standard_output(path)) die_of_usage("--every needs a file name to number");
  uint64_t due_ns = steady_ns();
  for (uint64_t saved = 0, number = 0;;) {
    if (source_is_live(source)) {
      // An earlier series is continued, not replaced.
      char *name = numbered(path, ++number);
      for (; access(name, F_OK) == 0; name = numbered(path, ++number)) free(name);
      save_one(job, name);
      free(name);
      if (++saved == request->count) return;
    }
    due_ns = MAX(due_ns + request->every_ns, steady_ns());
    wait_until(due_ns, source);
    struct message failure;
    if (!source->sample(source, &failure)) die(&failure);
    if (source->state == SOURCE_EXITED) {
      warnx("process %u has exited, after %s", source->pid, format_amount(saved, "snapshot").text);
      return;
    }
    summarise(&target->summary, source, target->summary.resolver);
  }
}

static void save(struct job *job) {
  const char *output = job->request.output;
  char *path =
      output ? must_have(strdup(output)) : new_file_name(summary_of(job)->process.pid, "snapshot");
  (job->request.every_ns ? save_series : save_one)(job, path);
  free(path);
}

const struct command save_command = {
    .name = "save",
    .usage = {"save TARGET", "write a snapshot, which any command can read later"},
    .operands = ONE_TARGET,
    .flags = FLAG_EVERY | FLAG_COUNT | FLAGS_OF_RECORDINGS,
    .formats = {TEXT_FORMAT(write_text), JSON_FORMAT(write_json)},
    .write_files = save,
};
