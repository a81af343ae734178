#include "heapward/thorough/input.h"

#include "heapward/message.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { PIECE_BYTES = 65536 };

struct input input_open(int spare_file) {
  struct input input = {.copy = spare_file, .feed = -1, .start = lseek(STDIN_FILENO, 0, SEEK_CUR)};
  struct stat status;
  if (fstat(STDIN_FILENO, &status) != 0) return input;
  if (isatty(STDIN_FILENO))
    input.kind = INPUT_TERMINAL;
  else if (S_ISFIFO(status.st_mode) || S_ISSOCK(status.st_mode))
    input.kind = INPUT_STREAM;
  else if (input.start >= 0)
    input.kind = INPUT_FILE;
  return input;
}

int input_begin_run(struct input *input, bool is_first) {
  if (input->kind == INPUT_FILE) lseek(STDIN_FILENO, input->start, SEEK_SET);
  if (input->kind == INPUT_TERMINAL && !is_first) return open("/dev/null", O_RDONLY | O_CLOEXEC);
  int ends[2];
  if (input->kind != INPUT_STREAM || pipe2(ends, O_CLOEXEC) != 0) return -1;
  fcntl(ends[1], F_SETFL, O_NONBLOCK);
  input->feed = ends[1];
  input->fed = 0;
  return ends[0];
}

static bool is_caught_up(const struct input *input) {
  return input->fed == input->copied && !input->has_ended;
}

struct pollfd input_wait(const struct input *input) {
  if (input->feed >= 0 && is_caught_up(input)) return (struct pollfd){STDIN_FILENO, POLLIN, 0};
  return (struct pollfd){input->feed, POLLOUT, 0};
}

static void take_more(struct input *input, char *bytes) {
  ssize_t count = read(STDIN_FILENO, bytes, PIECE_BYTES);
  if (count < 0 && (errno == EAGAIN || errno == EINTR)) return;
  for (ssize_t done = 0, part; done < count; done += part, input->copied += part) {
    part = pwrite(input->copy, bytes + done, (size_t)(count - done), input->copied);
    if (part > 0) continue;
    complain("cannot keep standard input for the next run, so it ends here: %s", strerror(errno));
    count = part = 0;
  }
  input->has_ended = count <= 0;
}

void input_pump(struct input *input) {
  static char bytes[PIECE_BYTES];
  if (is_caught_up(input)) {
    take_more(input, bytes);
    return;
  }
  ssize_t count = pread(input->copy, bytes, sizeof bytes, input->fed);
  if (count > 0) count = write(input->feed, bytes, (size_t)count);
  if (count > 0)
    input->fed += count;
  else if (count == 0 || errno != EAGAIN)
    input_end_run(input);
}

void input_end_run(struct input *input) {
  if (input->feed >= 0) close(input->feed);
  input->feed = -1;
}
