#include "render/output.h"

#include "render/style.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <signal.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { WIDTH_OF_FILES = 100, NARROWEST = 40 };

// The file that is being written, for a signal or an early exit to remove.
static char temporary_path[PATH_MAX];

static void remove_temporary(void) {
  if (temporary_path[0]) unlink(temporary_path);
  temporary_path[0] = '\0';
}

static void end_by_signal(int number) {
  remove_temporary();
  signal(number, SIG_DFL);
  raise(number);
}

static void prepare_for_early_end(void) {
  static const int exit_signals[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM};
  static bool prepared;
  if (prepared) return;
  prepared = true;
  atexit(remove_temporary);
  for (size_t i = 0; i < COUNT_OF(exit_signals); i++) {
    struct sigaction present;
    sigaction(exit_signals[i], NULL, &present);
    if (present.sa_handler == SIG_DFL) signal(exit_signals[i], end_by_signal);
  }
}

static void write_all(struct output *output, const char *bytes, size_t size) {
  while (size > 0 && output->error == 0) {
    ssize_t written = write(output->descriptor, bytes, size);
    if (written < 0 && errno == EINTR) continue;
    if (written < 0) {
      output->error = errno;
      return;
    }
    bytes += written;
    size -= (size_t)written;
  }
}

static void print_escape(FILE *out, struct style style) {
  fprintf(out, "\033[0%s%s%s", style.bold ? ";1" : "", style.dim ? ";2" : "",
          style.underlined ? ";4" : "");
  if (style.colour != NO_COLOUR) fprintf(out, ";3%d", style.colour);
  fputc('m', out);
}

static void translate(struct output *output, unsigned char byte, FILE *out) {
  if (byte == ' ') {
    output->pending_spaces++;
    return;
  }
  if (byte == '\n') output->pending_spaces = 0;
  if (is_style_mark(byte) && !output->coloured) return;
  if (is_style_mark(byte) || (byte == '\n' && output->styled)) {
    print_escape(out, style_of(byte));
    output->styled = byte != '\n';
    if (output->styled) return;
  }
  for (; output->pending_spaces > 0; output->pending_spaces--) fputc(' ', out);
  // An 8-bit terminal would take some bytes of UTF-8 for controls.
  if (byte < 0x80 || !output->is_terminal || unicode_works())
    fputc(byte, out);
  else if (byte >= 0xc0)
    fputc('?', out);
}

// Errors are kept for output_flush, with their cause.
static ssize_t write_stream(void *cookie, const char *bytes, size_t size) {
  struct output *output = cookie;
  if (output->kind == OUTPUT_TEXT) {
    MEMSTREAM(plain);
    for (size_t i = 0; i < size; i++) translate(output, (unsigned char)bytes[i], plain.stream);
    const char *text = memstream_text(&plain);
    write_all(output, text, plain.size);
  } else {
    write_all(output, bytes, size);
  }
  return (ssize_t)size;
}

static bool cannot_write(const struct output *output, int error, struct message *failure) {
  bool full = error == ENOSPC || error == EDQUOT || error == EFBIG;
  return fail(failure, "cannot write %s: %s; %s", output->name, strerror(error),
              full ? "make room, or write elsewhere" : "write elsewhere");
}

static mode_t mode_of_new_file(enum output_kind kind) {
  mode_t mask = umask(0);
  umask(mask);
  return (kind == OUTPUT_SNAPSHOT ? 0600 : 0666) & ~mask;
}

// `existing` is NULL for a new file. A link is followed, so that it stays a link.
static int open_temporary(struct output *output, const char *path, const struct stat *existing) {
  if (existing && access(path, W_OK) != 0) return -1;
  output->final_path = existing ? realpath(path, NULL) : strdup(path);
  if (!output->final_path) return -1;
  prepare_for_early_end();
  int folder = (int)(basename(output->final_path) - output->final_path);
  snprintf(temporary_path, sizeof temporary_path, "%.*s.heapward-XXXXXX", folder,
           output->final_path);
  int descriptor = mkostemp(temporary_path, O_CLOEXEC);
  if (descriptor < 0) {
    temporary_path[0] = '\0';
    free(output->final_path);
    return -1;
  }
  fchmod(descriptor, existing ? existing->st_mode & ACCESSPERMS : mode_of_new_file(output->kind));
  return descriptor;
}

bool is_standard_output(const char *path) {
  struct stat file;
  struct stat standard;
  return !path || strcmp(path, "-") == 0 ||
         (stat(path, &file) == 0 && fstat(STDOUT_FILENO, &standard) == 0 &&
          standard.st_dev == file.st_dev && standard.st_ino == file.st_ino);
}

static int open_path(struct output *output, const char *path) {
  struct stat file;
  if (stat(path, &file) != 0) return errno == ENOENT ? open_temporary(output, path, NULL) : -1;
  if (S_ISREG(file.st_mode)) return open_temporary(output, path, &file);
  return open(path, O_WRONLY | O_CLOEXEC | O_NOCTTY);
}

bool output_open(struct output *output, const char *path, enum output_kind kind,
                 struct message *failure) {
  bool standard = is_standard_output(path);
  *output = (struct output){.kind = kind, .name = standard ? "standard output" : path};
  // A file size limit becomes an error to report. A closed pipe ends the program in silence.
  signal(SIGXFSZ, SIG_IGN);
  signal(SIGPIPE, SIG_DFL);
  output->descriptor = standard ? STDOUT_FILENO : open_path(output, path);
  if (output->descriptor < 0) return cannot_write(output, errno, failure);

  struct winsize window = {.ws_col = 0};
  output->is_terminal = ioctl(output->descriptor, TIOCGWINSZ, &window) == 0;
  output->width = window.ws_col > 0 ? MAX(window.ws_col, NARROWEST) : WIDTH_OF_FILES;
  output->coloured = output->is_terminal && colour_is_wanted();
  output->stream =
      must_have(fopencookie(output, "w", (cookie_io_functions_t){.write = write_stream}));
  return true;
}

bool output_flush(struct output *output, struct message *failure) {
  fflush(output->stream);
  return output->error == 0 || cannot_write(output, output->error, failure);
}

bool output_close(struct output *output, struct message *failure) {
  fclose(output->stream);
  int error = output->error;
  if (output->descriptor != STDOUT_FILENO || output->final_path)
    if (close(output->descriptor) != 0 && error == 0) error = errno;
  if (output->final_path) {
    if (error == 0 && rename(temporary_path, output->final_path) != 0) error = errno;
    if (error == 0) temporary_path[0] = '\0';
    remove_temporary();
    free(output->final_path);
  }
  return error == 0 || cannot_write(output, error, failure);
}

bool save_snapshot(struct snapshot *snapshot, const char *path, struct message *failure) {
  struct output output;
  if (!output_open(&output, path, OUTPUT_SNAPSHOT, failure)) return false;
  if (output.is_terminal) {
    output_close(&output, failure);
    return fail(failure, "a snapshot is binary; send it to a file or a pipe");
  }
  snapshot->header->checksum = snapshot_checksum(snapshot->header);
  write_all(&output, (const char *)snapshot->header, snapshot->header->size);
  return output_close(&output, failure);
}

char *new_file_name(uint64_t pid, const char *ending) {
  char date[32] = "";
  time_t now = time(NULL);
  struct tm fields;
  if (localtime_r(&now, &fields)) strftime(date, sizeof date, "%Y%m%d-%H%M%S", &fields);
  char name[128];
  snprintf(name, sizeof name, "heapward-%" PRIu64 "-%s.%s", pid, date, ending);
  for (unsigned number = 2; access(name, F_OK) == 0; number++)
    snprintf(name, sizeof name, "heapward-%" PRIu64 "-%s_%u.%s", pid, date, number, ending);
  return must_have(strdup(name));
}
