#include "report/output/log.h"

#include "base/options.h"
#include "base/os/os.h"
#include "base/os/signals.h"
#include "report/output/render.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

// A report shows some of the program's data.
enum { OWNER_ONLY = 0600, PARENT_DESCRIPTORS = 64 };

static char output[4 * RENDER_RESERVE];
// What /proc called standard error at the start: a path, or "pipe:[N]".
static option_PATH first_standard_error;

static void read_link(const char *path, option_PATH target) {
  long length = OS_CALL(SYS_readlinkat, AT_FDCWD, path, target, OPTION_PATH_BYTES);
  target[length > 0 && length < OPTION_PATH_BYTES ? length : 0] = '\0';
}

void log_init(void) { read_link("/proc/self/fd/2", first_standard_error); }

// Does not wait for a FIFO's reader.
static long open_to_append(const char *path, int flags) {
  return OS_CALL(SYS_openat, AT_FDCWD, path,
                 O_WRONLY | O_APPEND | O_CLOEXEC | O_NOCTTY | O_NONBLOCK | flags, OWNER_ONLY);
}

// A pipe has no name, but a parent that passed it on still holds it.
static long reopen_pipe(void) {
  for (int file = 0; file < PARENT_DESCRIPTORS; file++) {
    char path_bytes[48];
    option_PATH target;
    struct text path = text_in(path_bytes, sizeof path_bytes);
    text_format(&path, "/proc/%ld/fd/%d", OS_CALL(SYS_getppid), file);
    read_link(path.bytes, target);
    if (strcmp(target, first_standard_error) == 0) return open_to_append(path.bytes, 0);
  }
  return -ENOENT;
}

// Many programs close standard error as they exit, just before our last checks.
static long reopen_standard_error(void) {
  long file = -ENOENT;
  if (first_standard_error[0] == '/')
    file = open_to_append(first_standard_error, 0);
  else if (first_standard_error[0])
    file = reopen_pipe();
  return os_failed(file) ? open_to_append("/dev/tty", 0) : file;
}

static bool takes_colour(long file) {
  struct termios settings;
  const char *refusal = getenv("NO_COLOR");
  const char *terminal = getenv("TERM");
  return !(refusal && refusal[0]) && !(terminal && strcmp(terminal, "dumb") == 0) &&
         OS_CALL(SYS_ioctl, file, TCGETS, &settings) == 0;
}

static struct text render(const struct description *description, bool colour, bool is_log) {
  struct text out = text_in(output, sizeof output);
  if (options.log_format == LOG_HUNT && is_log)
    render_record(&out, description);
  else if (options.log_format == LOG_JSON)
    render_json(&out, description);
  else
    render_plain(&out, description, colour);
  return out;
}

struct text log_render(const struct description *description) {
  return render(description, false, false);
}

// The signal for a failed write would reach the program when the report ends.
static void discard_signal(int number) {
  uint64_t set = SIGNAL_BIT(number);
  struct timespec no_wait = {0};
  OS_CALL(SYS_rt_sigtimedwait, &set, 0, &no_wait, sizeof set);
}

// In one piece where possible, so that processes which share a log do not mix their reports.
static long write_report(long file, const struct description *description, bool is_log) {
  struct text report = render(description, takes_colour(file), is_log);
  for (size_t done = 0; done < report.length;) {
    long count = OS_CALL(SYS_write, file, report.bytes + done, report.length - done);
    if (count > 0) {
      done += (size_t)count;
    } else if (count == -EAGAIN || count == -EINTR) {
      struct pollfd room = {.fd = (int)file, .events = POLLOUT};
      OS_CALL(SYS_ppoll, &room, 1, 0, 0);
    } else {
      if (count == -EPIPE || count == -EFBIG) discard_signal(count == -EPIPE ? SIGPIPE : SIGXFSZ);
      return count < 0 ? count : -EIO;
    }
  }
  return 0;
}

// Takes the result of an open.
static long write_and_close(long file, const struct description *description, bool is_log) {
  if (os_failed(file)) return file;
  long result = write_report(file, description, is_log);
  OS_CALL(SYS_close, file);
  return result;
}

void log_write_to_standard_error(const struct description *description) {
  if (write_report(STDERR_FILENO, description, false) == -EBADF)
    write_and_close(reopen_standard_error(), description, false);
}

void log_write(const struct description *description) {
  if (description->topic == TOPIC_END && !options.log_path[0]) return;
  if (options.log_path[0]) {
    char path_bytes[PATH_MAX];
    struct text path = text_in(path_bytes, sizeof path_bytes);
    options_expand_path(&path, options.log_path);
    long result = write_and_close(open_to_append(path.bytes, O_CREAT), description, true);
    if (result == 0 || description->topic == TOPIC_END || description->identity.is_uncertain)
      return;
    warn("WARNING: cannot write to the log %s: %s", path.bytes, strerrordesc_np((int)-result));
  }
  log_write_to_standard_error(description);
}
