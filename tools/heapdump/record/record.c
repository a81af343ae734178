#include "heapdump/commands.h"
#include "heapdump/record/recorder.h"
#include "render/cli.h"
#include "snapshot/live.h"

#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define DEFAULT_MAX_SIZE (UINT64_C(64) << 20)

static struct tracks tracks;

static void print_result(FILE *out, const char *path) {
  fprintf(out, "%s: %s, with a peak of %s; 'heaptop' replays it, and 'heapdump report' draws it\n",
          path, format_amount(tracks.programs, "program").text,
          format_bytes(tracks.peak_bytes).text);
}

static void write_text(const struct job *job) { print_result(job->out, job->saved_path); }

static void write_json(const struct job *job) {
  struct json json = {.out = job->out};
  json_open_inline(&json, NULL, '{');
  json_string(&json, "file", job->saved_path);
  json_number(&json, "file_bytes", tracks.writer.size);
  json_number(&json, "programs", tracks.programs);
  json_number(&json, "peak_live_bytes", tracks.peak_bytes);
  json_close(&json, '}');
}

// Ends as the program did, so that the caller can tell no difference.
static _Noreturn void end_with(int status, bool is_complete) {
  if (WIFEXITED(status))
    exit(WEXITSTATUS(status) || is_complete ? WEXITSTATUS(status) : EXIT_FAILURE);
  // Our core would replace the program's.
  prctl(PR_SET_DUMPABLE, 0);
  sigset_t fatal;
  sigemptyset(&fatal);
  sigaddset(&fatal, WTERMSIG(status));
  signal(WTERMSIG(status), SIG_DFL);
  raise(WTERMSIG(status));
  sigprocmask(SIG_UNBLOCK, &fatal, NULL);
  exit(128 + WTERMSIG(status));
}

// The standard output is the program's, and its standard error stays as it is in a log.
static _Noreturn void record_command_line(const struct job *job) {
  int status = record_program(&tracks, job->request.command_line);
  if (tracks.programs == 0 && status == 0)
    warnx("nothing was recorded, since no process published statistics; run it without stats=0");
  else if (tracks.programs > 0 && !tracks.has_failed && isatty(STDERR_FILENO))
    print_result(stderr, job->saved_path);
  tracks_release(&tracks);
  end_with(status, tracks.programs > 0 && !tracks.has_failed);
}

static void record(struct job *job) {
  const struct request *request = &job->request;
  struct message failure;
  struct source source = {.pid = 0};
  uint32_t pid = 0;
  if (!request->command_line && !parse_id(request->operands[0], &pid))
    die_of_usage("record needs a process id, or -- and a program");
  if (!request->command_line && !live_open(&source, pid, &failure)) die(&failure);

  char *path = request->output ? must_have(strdup(request->output))
                               : new_file_name(pid ? pid : (uint32_t)getpid(), "recording");
  char *shown = printable(path);
  job->saved_path = shown;
  tracks.every_ns = request->every_ns;
  if (!writer_open(&tracks.writer, path, request->max_size ? request->max_size : DEFAULT_MAX_SIZE,
                   &failure))
    die(&failure);
  if (request->command_line) record_command_line(job);

  if (isatty(STDERR_FILENO)) warnx("recording until process %u ends; Ctrl-C stops", pid);
  record_process(&tracks, &source);
  tracks_release(&tracks);
  if (tracks.has_failed) exit(EXIT_FAILURE);
  job_write(job, NULL);
  free(shown);
  free(path);
}

const struct command record_command = {
    .name = "record",
    .usage = {"record PID", "keep a timeline; also: record -- PROGRAM ARGS"},
    .operands = {.count = 1, .missing = "a process id, or -- and a program"},
    .flags = FLAG_EVERY | FLAG_MAX_SIZE,
    .runs_program = true,
    .formats = {TEXT_FORMAT(write_text), JSON_FORMAT(write_json)},
    .write_files = record,
};
