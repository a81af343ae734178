#include "snapshot/source.h"

#include "snapshot/live.h"

#include <errno.h>
#include <string.h>

static bool open_file(struct source *source, const char *path, struct message *failure) {
  *source = (struct source){.state = SOURCE_FILE};
  bool piped = strcmp(path, "-") == 0;
  FILE *file = piped ? stdin : fopen(path, "re");
  if (!file)
    return fail(failure, "cannot open %s: %s; %s", path, strerror(errno),
                errno == EACCES ? "run this as its owner or as root"
                                : "give a snapshot file or a process id");
  bool read = snapshot_read(&source->snapshot, file, piped ? "standard input" : path, failure);
  if (!piped) fclose(file);
  if (!read) source_close(source);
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
}
