#include "snapshot/recording/writer.h"

#include "snapshot/recording/packing.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static bool cannot_write(const struct recording_writer *writer, int error,
                         struct message *failure) {
  bool full = error == ENOSPC || error == EDQUOT || error == EFBIG;
  return fail(failure, "cannot write %s: %s; %s", writer->name, strerror(error),
              full ? "make room, or lower --max-size" : "write elsewhere");
}

// False with errno on failure, like the next three.
static bool write_at(int file, const void *bytes, uint64_t size, uint64_t offset) {
  for (uint64_t done = 0; done < size;) {
    ssize_t written = pwrite(file, (const char *)bytes + done, size - done, (off_t)(offset + done));
    if (written < 0 && errno != EINTR) return false;
    done += (uint64_t)MAX(written, 0);
  }
  return true;
}

// Leaves `fresh` fit for writer_close either way.
static bool begin_file(struct recording_writer *fresh) {
  int folder = (int)(basename(fresh->path) - fresh->path);
  char *name = NULL;
  if (asprintf(&name, "%.*s.heapward-XXXXXX", folder, fresh->path) < 0) must_have(NULL);
  fresh->file = mkostemp(name, O_CLOEXEC);
  if (fresh->file < 0) {
    free(name);
    return false;
  }
  fresh->temporary = name;
  struct recording_header header = {.version = RECORDING_VERSION,
                                    .dropped_programs = fresh->dropped_programs};
  memcpy(header.magic, RECORDING_MAGIC, sizeof header.magic);
  fresh->size = sizeof header;
  return write_at(fresh->file, &header, sizeof header, 0);
}

static bool append(struct recording_writer *writer, const struct moment_header *moment) {
  if (!write_at(writer->file, moment, moment_size(moment), writer->size)) {
    int error = errno;
    // Should this fail too, readers step over the torn moment.
    if (ftruncate(writer->file, (off_t)writer->size) == 0) errno = error;
    return false;
  }
  *ARRAY_APPEND(writer->moments) = (struct stored_moment){*moment, .offset = writer->size};
  writer->size += moment_size(moment);
  return true;
}

static bool take_name(struct recording_writer *writer) {
  if (writer->temporary && rename(writer->temporary, writer->path) != 0) return false;
  free(writer->temporary);
  writer->temporary = NULL;
  return true;
}

static bool copy_moment(struct recording_writer *to, int file, const struct stored_moment *stored) {
  uint64_t size = moment_size(&stored->header);
  struct moment_header *moment = must_have(malloc(size));
  errno = EIO;
  bool copied = pread(file, moment, size, (off_t)stored->offset) == (ssize_t)size &&
                memcmp(moment, &stored->header, sizeof *moment) == 0 && append(to, moment);
  free(moment);
  return copied;
}

static bool thin(struct recording_writer *writer, struct message *failure) {
  struct recording_writer old = *writer;
  struct stored_moment *moments = old.moments.items;
  writer->path = must_have(strdup(old.path));
  writer->temporary = NULL;
  writer->moments.items = NULL;
  writer->moments.count = 0;
  writer->dropped_programs += thin_moments(moments, old.moments.count, old.max_size / 2);
  bool good = begin_file(writer);
  for (size_t i = 0; good && i < old.moments.count; i++)
    good = !moments[i].stays || copy_moment(writer, old.file, &moments[i]);
  if (good && take_name(writer)) {
    writer_close(&old);
    return true;
  }
  cannot_write(writer, errno, failure);
  writer_close(writer);
  *writer = old;
  return false;
}

bool writer_open(struct recording_writer *writer, const char *path, uint64_t max_size,
                 struct message *failure) {
  *writer = (struct recording_writer){.name = path, .file = -1, .max_size = max_size};
  struct stat old;
  bool exists = stat(path, &old) == 0;
  if (strcmp(path, "-") == 0 || (exists && !S_ISREG(old.st_mode)))
    return fail(failure, "cannot record to %s: it is rewritten as it grows; name a regular file",
                path);
  if (!exists || access(path, W_OK) == 0)
    writer->path = exists ? realpath(path, NULL) : strdup(path);
  if (writer->path && begin_file(writer)) return true;
  cannot_write(writer, errno, failure);
  writer_close(writer);
  return false;
}

static size_t moments_of(const struct recording_writer *writer, uint64_t program) {
  size_t count = 0;
  for (size_t i = 0; i < writer->moments.count; i++)
    count += writer->moments.items[i].header.program == program;
  return count;
}

bool writer_add(struct recording_writer *writer, const struct moment_header *facts,
                const struct snapshot *snapshot, struct message *failure) {
  struct moment_header *moment = pack_moment(facts, snapshot);
  uint64_t size = moment_size(moment);
  bool good = true;
  if (writer->moments.count > 0 && (writer->size + size > writer->max_size ||
                                    moments_of(writer, facts->program) >= 2 * THINNED_MOMENTS))
    good = thin(writer, failure);
  // The excerpt before it may have gone with its program just now.
  bool is_spare = (facts->flags & MOMENT_IN_FULL) && (writer->size + size > writer->max_size ||
                                                      moments_of(writer, facts->program) == 0);
  if (good && !is_spare)
    good = (append(writer, moment) && take_name(writer)) || cannot_write(writer, errno, failure);
  free(moment);
  return good;
}

void writer_close(struct recording_writer *writer) {
  if (writer->temporary) unlink(writer->temporary);
  if (writer->file >= 0) close(writer->file);
  free(writer->temporary);
  free(writer->path);
  free(writer->moments.items);
}
