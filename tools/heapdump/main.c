// heapdump: reads the targets and runs the command.
#include "heapdump/commands.h"
#include "render/cli.h"
#include "render/style.h"
#include "snapshot/live.h"

#include <inttypes.h>
#include <sys/stat.h>

static void choose_moment(struct source *source, const struct request *request,
                          struct moment_choice choice) {
  const struct replay *replay = source->replay;
  const struct recorded_program *program =
      request->program ? find_program(replay, request->program) : replay->program;
  struct message failure;
  if (!program) {
    fail(&failure, "%s has no program %" PRIu64 "; 'heapdump list' on it shows those it has",
         replay->name, request->program);
    die(&failure);
  }
  if (program != replay->program && !source_seek(source, program, last_moment(program), &failure))
    die(&failure);
  if (choice.kind == AT_END) return;
  uint64_t time_ns = snapshot_process(&source->snapshot).started_ns + choice.uptime_ns;
  size_t moment = choice.kind == AT_PEAK ? program->peak : moment_at(program, time_ns);
  if (!source_seek(source, program, moment, &failure)) die(&failure);
}

// The recordings among the operands take the values of --at in turn.
static void choose_moments(struct job *job) {
  const struct request *request = &job->request;
  size_t recordings = 0;
  for (size_t i = 0; i < job->targets.count; i++) {
    struct source *source = &job->targets.items[i].source;
    if (source->replay) choose_moment(source, request, request->at[recordings++]);
  }
  if (request->at_count > recordings || (request->program && recordings == 0))
    die_of_usage("%s needs a recording", request->at_count > recordings ? "--at" : "--program");
}

static void open_targets(struct job *job) {
  const struct request *request = &job->request;
  ARRAY_RESIZE(job->targets, 0);
  if (request->all) for_each_live_source(job_add_source, job);
  for (size_t i = 0; i < MIN(request->command->operands.targets, request->operand_count); i++) {
    struct source source;
    struct message failure;
    if (!source_open(&source, request->operands[i], &failure)) die(&failure);
    job_add_source(&source, job);
  }
  choose_moments(job);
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
      die_of_usage("the output would replace the input %s", request->operands[i]);
}

static void mention_other_programs(const struct job *job) {
  const struct request *request = &job->request;
  if (job->targets.count == 0 || request->program || !(request->command->flags & FLAG_PROGRAM) ||
      request->command->shows_all_programs)
    return;
  const struct replay *replay = summary_of(job)->replay;
  if (replay && replay->programs.count > 1)
    warnx("note: of the %zu programs that 'heapdump list' shows in the recording, this has the "
          "highest peak; --program chooses another",
          replay->programs.count);
}

int main(int count, char **arguments) {
  style_init();
  struct job job = {.request = parse_request(count, arguments)};
  const struct command *command = job.request.command;
  open_targets(&job);
  protect_inputs(&job);
  if (command->prepare) command->prepare(&job);
  if (command->write_files)
    command->write_files(&job);
  else
    job_write(&job, job.request.output);
  mention_other_programs(&job);
  job_release(&job);
  return job.has_failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
