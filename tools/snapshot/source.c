#include "snapshot/source.h"

#include "snapshot/core/statistics.h"
#include "snapshot/live.h"

#include <errno.h>
#include <string.h>

bool source_seek(struct source *source, const struct recorded_program *program, size_t moment,
                 struct message *failure) {
  struct replay *replay = source->replay;
  if (!replay_load(replay, program, moment, &source->snapshot, failure)) return false;
  if (program != replay->program) source->programs++;
  replay->program = program;
  replay->moment = moment;
  return true;
}

static bool read_recording(struct source *source, FILE *file, const char *name,
                           struct message *failure) {
  source->state = SOURCE_RECORDING;
  source->replay = replay_read(file, name, failure);
  if (!source->replay) return false;
  const struct recorded_program *program = main_program(source->replay);
  return source_seek(source, program, last_moment(program), failure);
}

static bool read_core(struct source *source, FILE *file, const char *name,
                      struct message *failure) {
  source->state = SOURCE_CORE;
  source->core = core_read(file, name, &source->snapshot, &source->anchor, failure);
  return source->core;
}

bool source_read(struct source *source, FILE *file, const char *name, struct message *failure) {
  *source = (struct source){.state = SOURCE_FILE, .name = name};
  bool read = may_be_core(file) ? read_core(source, file, name, failure)
              : ungetc(fgetc(file), file) == RECORDING_MAGIC[0]
                  ? read_recording(source, file, name, failure)
                  : snapshot_read(&source->snapshot, file, name, failure);
  if (!read) source_close(source);
  return read;
}

static bool open_file(struct source *source, const char *path, struct message *failure) {
  bool piped = strcmp(path, "-") == 0;
  FILE *file = piped ? stdin : fopen(path, "re");
  if (!file)
    return fail(failure, "cannot open %s: %s; %s", path, strerror(errno),
                errno == EACCES ? "run this as its owner or as root"
                                : "give a snapshot file or a process id");
  bool read = source_read(source, file, piped ? "standard input" : path, failure);
  if (!piped) fclose(file);
  return read;
}

bool source_open(struct source *source, const char *operand, struct message *failure) {
  uint32_t pid = 0;
  if (parse_id(operand, &pid)) return live_open(source, pid, failure);
  return open_file(source, operand, failure);
}

void source_close(struct source *source) {
  attachment_close(&source->attachment);
  snapshot_release(&source->snapshot);
  replay_close(source->replay);
  core_close(source->core);
}
