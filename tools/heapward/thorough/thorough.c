#include "heapward/thorough/thorough.h"

#include "heapward/message.h"
#include "heapward/thorough/listing.h"

#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

// A later run that takes longer than this is taken to hang.
enum { TIME_FACTOR = 10, SPARE_MILLISECONDS = 20000, KILLED_BY_SIGNAL = 128 };

// A child that changes its user must still reach the log, so its name is what keeps others out.
struct scratch {
  char *folder, *log_path;
  FILE *log;
  int spare_file;
};

static bool make_scratch(struct scratch *scratch) {
  const char *parent = getenv("TMPDIR");
  if (!parent || parent[0] != '/' || strpbrk(parent, "%\"'")) parent = "/tmp";
  *scratch = (struct scratch){.folder = formatted("%s/heapward.XXXXXX", parent), .spare_file = -1};
  uint64_t secret[2];
  if (mkdtemp(scratch->folder) && getrandom(secret, sizeof secret, 0) == sizeof secret) {
    scratch->log_path =
        formatted("%s/%016" PRIx64 "%016" PRIx64, scratch->folder, secret[0], secret[1]);
    scratch->spare_file = open(scratch->log_path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    unlink(scratch->log_path);
    scratch->log = scratch->spare_file < 0 ? NULL : fopen(scratch->log_path, "w+xe");
  }
  if (scratch->log && fchmod(fileno(scratch->log), 0622) == 0 && chmod(scratch->folder, 0711) == 0)
    return true;
  complain("cannot make a temporary file in %s: %m", parent);
  return false;
}

static void remove_scratch(const struct scratch *scratch) {
  if (scratch->log) fclose(scratch->log);
  if (scratch->spare_file >= 0) close(scratch->spare_file);
  if (scratch->log_path) unlink(scratch->log_path);
  rmdir(scratch->folder);
  free(scratch->log_path);
  free(scratch->folder);
}

// Returns the error that kept the first run from starting, or 0.
static int make_runs(struct hunt *hunt, const char *path, const struct scratch *scratch,
                     struct input *input) {
  struct launch launch = {.path = path, .command = hunt->line->command, .is_first = true};
  for (char *settings; (settings = plan_next_run(hunt, scratch->log_path));) {
    listing_show_progress(hunt);
    struct run *run = &hunt->runs[hunt->run_count];
    launch.settings = settings;
    run->outcome = run_program(&launch, input);
    free(settings);
    if (run->outcome.error && launch.is_first) return run->outcome.error;
    if (run->outcome.error) {
      complain("cannot run %s again: %s", path, strerror(run->outcome.error));
      break;
    }
    run->reach = findings_read(&hunt->findings, scratch->log, ++hunt->run_count,
                               run->method != METHOD_EXACT);
    plan_weigh_run(hunt);
    if (run->outcome.interruption) break;
    launch.is_first = false;
    launch.milliseconds = hunt->runs[0].outcome.milliseconds * TIME_FACTOR + SPARE_MILLISECONDS;
  }
  return 0;
}

// Our own files must not take the place of a standard one that is closed.
static void fill_standard_descriptors(void) {
  for (int file = 0; file <= STDERR_FILENO; file++)
    if (fcntl(file, F_GETFD) < 0 && open("/dev/null", O_RDWR) < 0) return;
}

int thorough_run(const struct command_line *line, const char *path) {
  fill_standard_descriptors();
  if (!runs_prepare()) return EXIT_CANNOT_RUN;
  struct scratch scratch;
  struct hunt hunt = {.line = line};
  int status = EXIT_CANNOT_RUN, interruption = 0;
  if (make_scratch(&scratch)) {
    struct input input = input_open(scratch.spare_file);
    listing_announce(&hunt, &input);
    status = -make_runs(&hunt, path, &scratch, &input);
  }
  remove_scratch(&scratch);
  if (hunt.run_count > 0) {
    int first = hunt.runs[0].outcome.status;
    status = WIFSIGNALED(first) ? KILLED_BY_SIGNAL + WTERMSIG(first) : WEXITSTATUS(first);
    if (listing_write(&hunt) > 0 && line->options->exitcode != 0)
      status = (int)line->options->exitcode;
    else
      interruption = hunt.runs[hunt.run_count - 1].outcome.interruption;
  }
  findings_free(&hunt.findings);
  if (interruption) runs_die_of(interruption);
  return interruption ? KILLED_BY_SIGNAL + interruption : status;
}
