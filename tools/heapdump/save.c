#include "common/output.h"
#include "common/tables.h"
#include "heapdump/commands.h"

#include <inttypes.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

// One line for each file, so that a script can follow a series.
static void print_receipt(const struct request *request, const struct target *target,
                          const char *path) {
  const struct summary *summary = &target->summary;
  const struct usage *usage = &summary->totals.usage;
  struct output output;
  struct failure failure;
  if (!output_open(&output, NULL, request->format == FORMAT_TEXT ? OUTPUT_TEXT : OUTPUT_DATA,
                   &failure))
    die(&failure);
  char *name = printable(path);
  if (request->format == FORMAT_JSON) {
    struct json json = {.out = output.stream};
    json_open_inline(&json, NULL, '{');
    json_string(&json, "file", name);
    json_number(&json, "file_bytes", target->source.snapshot.header->size);
    json_object(&json, "process", process_columns, 0, &summary->process);
    json_object(&json, "totals", totals_columns, 0, &summary->totals);
    json_close(&json, '}');
  } else {
    fprintf(output.stream, "%s: %s live in %s\n", name, format_bytes(usage->live_bytes).text,
            format_amount(usage->live_blocks, "block").text);
  }
  free(name);
  if (!output_close(&output, &failure)) die(&failure);
}

static void save_one(const struct request *request, struct target *target, const char *path) {
  struct failure failure;
  if (!save_snapshot(&target->source.snapshot, path, &failure)) die(&failure);
  if (!is_standard_output(path)) print_receipt(request, target, path);
}

// The number goes before the ending: heap.snapshot gives heap.0001.snapshot.
static char *numbered(const char *path, uint64_t number) {
  const char *name = basename(path);
  const char *ending = strrchr(name, '.');
  if (!ending || ending == name) ending = name + strlen(name);
  char *result = NULL;
  if (asprintf(&result, "%.*s.%04" PRIu64 "%s", (int)(ending - path), path, number, ending) < 0)
    result = NULL;
  return must_have(result);
}

// Returns early if the process ends.
static void wait_until(uint64_t deadline_ns, const struct source *source) {
  const uint64_t longest_nap_ns = NS_PER_SECOND / 4;
  for (uint64_t now; (now = steady_ns()) < deadline_ns;) {
    if (!attachment_is_current(&source->attachment) && source_has_ended(source)) return;
    nanosleep(&(struct timespec){.tv_nsec = (long)MIN(deadline_ns - now, longest_nap_ns)}, NULL);
  }
}

static void save_series(const struct request *request, struct target *target, const char *path) {
  struct source *source = &target->source;
  if (source->state == SOURCE_FILE) die_of_usage("--every needs a process id, not a file");
  if (is_standard_output(path)) die_of_usage("--every needs a file name to number");
  uint64_t due_ns = steady_ns();
  for (uint64_t saved = 0, number = 0;;) {
    if (source_is_live(source)) {
      // An earlier series is continued, not replaced.
      char *name = numbered(path, ++number);
      for (; access(name, F_OK) == 0; name = numbered(path, ++number)) free(name);
      save_one(request, target, name);
      free(name);
      if (++saved == request->count) return;
    }
    due_ns = MAX(due_ns + request->every_ns, steady_ns());
    wait_until(due_ns, source);
    struct failure failure;
    if (!source_sample(source, &failure)) die(&failure);
    if (source->state == SOURCE_EXITED) {
      warnx("process %u has exited, after %s", source->pid, format_amount(saved, "snapshot").text);
      return;
    }
    summarise(&target->summary, source, target->summary.namer);
  }
}

void save(const struct request *request, struct target *target) {
  char *path = request->output ? must_have(strdup(request->output))
                               : new_snapshot_name(target->summary.process.pid);
  (request->every_ns ? save_series : save_one)(request, target, path);
  free(path);
}
