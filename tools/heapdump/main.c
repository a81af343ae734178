// heapdump: reads the targets, opens the output, and runs the command.
#include "common/output.h"
#include "common/style.h"
#include "heapdump/commands.h"

#include <sys/stat.h>
#include <unistd.h>

static void (*const writers[])(const struct job *) = {
    [COMMAND_OVERVIEW] = write_overview, [COMMAND_LIST] = write_list,
    [COMMAND_STATS] = write_stats,       [COMMAND_MAP] = write_map,
    [COMMAND_SITES] = write_sites,       [COMMAND_DIFF] = write_diff,
};

struct census {
  ARRAY_OF(struct source) sources;
};

static bool add_if_readable(uint32_t pid, void *context) {
  struct census *census = context;
  struct source source;
  struct failure ignored;
  if (pid != (uint32_t)getpid() && source_open_process(&source, pid, &ignored) == ATTACHED) {
    // The snapshot is all that is needed, and a host may have more processes than descriptors.
    attachment_close(&source.attachment);
    *ARRAY_APPEND(census->sources) = source;
  }
  return false;
}

static void open_targets(struct job *job) {
  const struct request *request = job->request;
  struct census census = {.sources = {.count = 0}};
  if (request->all) for_each_process(add_if_readable, &census);
  job->target_count = census.sources.count + request->operand_count;
  job->targets = must_have(calloc(job->target_count + 1, sizeof *job->targets));
  for (size_t i = 0; i < census.sources.count; i++) {
    job->targets[i].source = census.sources.items[i];
    target_summarise(&job->targets[i]);
  }
  for (size_t i = 0; i < request->operand_count; i++)
    target_open(&job->targets[i], request->operands[i]);
  free(census.sources.items);
}

static void protect_inputs(const struct job *job) {
  const struct request *request = job->request;
  struct stat input;
  struct stat output;
  if (!request->output || stat(request->output, &output) != 0 || !S_ISREG(output.st_mode)) return;
  for (size_t i = 0; i < request->operand_count; i++)
    if (job->targets[i].source.state == SOURCE_FILE && stat(request->operands[i], &input) == 0 &&
        input.st_dev == output.st_dev && input.st_ino == output.st_ino)
      die_of_usage("the output would replace the snapshot %s", request->operands[i]);
}

// For the formats that have no place for them.
static void warn_of_notes(const struct job *job) {
  const char *note = NULL;
  for (size_t i = 0; i < job->target_count; i++)
    for (size_t j = 0; (note = summary_note(&job->targets[i].summary, j)); j++)
      warnx("note: %s", note);
}

static void run(struct job *job) {
  const struct request *request = job->request;
  struct failure failure;
  if (request->command == COMMAND_SITES && !job->targets[0].summary.has_sites) {
    explain_missing_sites(&job->targets[0].summary, &failure);
    die(&failure);
  }
  static struct output output; // its stream may be flushed by exit
  enum format format = request->format;
  if (!output_open(&output, request->output, format == FORMAT_TEXT ? OUTPUT_TEXT : OUTPUT_DATA,
                   &failure))
    die(&failure);
  if (format == FORMAT_PPROF && output.is_terminal)
    die_of_usage("a pprof profile is binary, so it needs -o FILE or a pipe");
  job->out = output.stream;
  job->width = output.width;
  job->coloured = output.coloured;
  writers[request->command](job);
  if (!output_close(&output, &failure)) die(&failure);
  if (format != FORMAT_TEXT && format != FORMAT_JSON) warn_of_notes(job);
}

int main(int count, char **arguments) {
  style_init();
  struct request request = parse_request(count, arguments);
  struct job job = {.request = &request};
  open_targets(&job);
  protect_inputs(&job);
  if (request.command == COMMAND_SAVE)
    save(&request, &job.targets[0]);
  else
    run(&job);
  for (size_t i = 0; i < job.target_count; i++) target_close(&job.targets[i]);
  free(job.targets);
  return EXIT_SUCCESS;
}
