// heapdump: reads the targets and runs the command.
#include "heapdump/commands.h"
#include "render/cli.h"
#include "render/style.h"
#include "snapshot/live.h"

#include <sys/stat.h>

static void open_targets(struct job *job) {
  const struct request *request = &job->request;
  ARRAY_RESIZE(job->targets, 0);
  if (request->all) for_each_live_source(job_add_source, job);
  for (size_t i = 0; !request->all && i < request->command->operands.targets; i++) {
    struct source source;
    struct message failure;
    if (!source_open(&source, request->operands[i], &failure)) die(&failure);
    job_add_source(&source, job);
  }
  job_summarise(job);
}

static void protect_inputs(const struct job *job) {
  const struct request *request = &job->request;
  struct stat input;
  struct stat output;
  if (!request->output || stat(request->output, &output) != 0 || !S_ISREG(output.st_mode)) return;
  for (size_t i = 0; i < job->targets.count; i++)
    if (job->targets.items[i].source.pid == 0 && stat(request->operands[i], &input) == 0 &&
        input.st_dev == output.st_dev && input.st_ino == output.st_ino)
      die_of_usage("the output would replace the snapshot %s", request->operands[i]);
}

int main(int count, char **arguments) {
  style_init();
  struct job job = {.request = parse_request(count, arguments)};
  const struct command *command = job.request.command;
  open_targets(&job);
  protect_inputs(&job);
  if (command->needs_sites && !summary_of(&job)->has_sites)
    errx(EXIT_FAILURE, "%s", explain_missing_sites(summary_of(&job)));
  if (command->prepare) command->prepare(&job);
  if (command->write_files)
    command->write_files(&job);
  else
    job_write(&job, job.request.output);
  job_release(&job);
  return EXIT_SUCCESS;
}
