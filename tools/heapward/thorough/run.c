#include "heapward/thorough/run.h"

#include "heapward/message.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

// How long the program has to end after Ctrl-C, and its children after it.
enum { GRACE_MILLISECONDS = 5000, LONGEST_WAIT = 60000 };

static int signals = -1;
static sigset_t inherited_mask;
static sighandler_t inherited_child_action;

struct supervision {
  const struct launch *launch;
  pid_t child; // and the group of a later run
  bool has_ended;
  uint64_t start, deadline;
  struct outcome outcome;
};

static uint64_t now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (uint64_t)time.tv_sec * 1000 + (uint64_t)time.tv_nsec / 1000000;
}

bool runs_prepare(void) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, SIGCHLD);
  const int endings[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM};
  for (size_t i = 0; i < sizeof endings / sizeof *endings; i++) {
    struct sigaction action;
    if (sigaction(endings[i], NULL, &action) == 0 && action.sa_handler != SIG_IGN)
      sigaddset(&set, endings[i]);
  }
  inherited_child_action = signal(SIGCHLD, SIG_DFL);
  signals = signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK);
  sigaddset(&set, SIGPIPE);
  sigprocmask(SIG_BLOCK, &set, &inherited_mask);
  // Orphans come to us, so that we can wait for them.
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  if (signals < 0) complain("cannot wait for signals: %s", strerror(errno));
  return signals >= 0;
}

void runs_die_of(int number) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, number);
  raise(number);
  sigprocmask(SIG_UNBLOCK, &set, NULL);
}

static _Noreturn void become_program(const struct launch *launch, int input, int failures) {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (input >= 0) dup2(input, STDIN_FILENO);
  if (!launch->is_first) {
    setsid();
    int nowhere = open("/dev/null", O_WRONLY | O_CLOEXEC);
    dup2(nowhere, STDOUT_FILENO);
    dup2(nowhere, STDERR_FILENO);
  }
  setenv("HEAPWARD_OPTIONS", launch->settings, true);
  signal(SIGCHLD, inherited_child_action);
  sigprocmask(SIG_SETMASK, &inherited_mask, NULL);
  execvp(launch->path, launch->command);
  int error = errno;
  _exit(write(failures, &error, sizeof error) < 0 ? EXIT_FAILURE : EXIT_CANNOT_RUN);
}

// Returns the error that kept it from starting, or 0.
static int start(struct supervision *run, struct input *input) {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) return errno;
  int given = input_begin_run(input, run->launch->is_first);
  run->child = fork();
  if (run->child == 0) become_program(run->launch, given, ends[1]);
  int error = run->child < 0 ? errno : 0;
  if (given >= 0) close(given);
  close(ends[1]);
  if (read(ends[0], &error, sizeof error) > 0) waitpid(run->child, NULL, 0);
  close(ends[0]);
  return error;
}

static void send(const struct supervision *run, int number) {
  if (!run->launch->is_first)
    kill(-run->child, number);
  else if (!run->has_ended)
    kill(run->child, number);
}

// Returns whether any process of this run is left.
static bool reap(struct supervision *run) {
  int status;
  pid_t ended;
  while ((ended = waitpid(-1, &status, WNOHANG)) > 0) {
    if (ended != run->child) continue;
    run->has_ended = true;
    run->outcome.status = status;
    run->outcome.milliseconds = now() - run->start;
    run->deadline =
        now() + (run->outcome.interruption ? GRACE_MILLISECONDS / 10 : GRACE_MILLISECONDS);
  }
  return ended == 0;
}

static void take_signals(struct supervision *run) {
  for (struct signalfd_siginfo signal; read(signals, &signal, sizeof signal) > 0;) {
    int number = (int)signal.ssi_signo;
    if (number == SIGCHLD) continue;
    // The terminal has sent its signal to the first run too.
    if (!run->launch->is_first || signal.ssi_code != SI_KERNEL) send(run, number);
    bool is_urgent = run->has_ended || (run->outcome.interruption && signal.ssi_code == SI_KERNEL);
    if (is_urgent || !run->outcome.interruption)
      run->deadline = now() + (is_urgent ? 0 : GRACE_MILLISECONDS);
    run->outcome.interruption = number;
  }
}

static void supervise(struct supervision *run, struct input *input) {
  while (reap(run)) {
    uint64_t time = now();
    if (time >= run->deadline) {
      send(run, SIGKILL);
      run->outcome.left_children = run->has_ended && !run->outcome.timed_out;
      if (run->has_ended) return;
      run->outcome.timed_out = !run->outcome.interruption;
      run->deadline = UINT64_MAX;
    }
    struct pollfd events[] = {{signals, POLLIN, 0}, input_wait(input)};
    poll(events, 2,
         run->deadline - time > LONGEST_WAIT ? LONGEST_WAIT : (int)(run->deadline - time));
    if (events[1].revents) input_pump(input);
    take_signals(run);
  }
}

struct outcome run_program(const struct launch *launch, struct input *input) {
  struct supervision run = {.launch = launch, .start = now()};
  run.deadline = launch->milliseconds ? run.start + launch->milliseconds : UINT64_MAX;
  run.outcome.error = start(&run, input);
  if (!run.outcome.error) supervise(&run, input);
  input_end_run(input);
  return run.outcome;
}
