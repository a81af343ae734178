#include "heapdump/record/recorder.h"

#include "render/cli.h"
#include "snapshot/clock.h"
#include "snapshot/launch/family.h"
#include "snapshot/launch/launch.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <unistd.h>

#define LONGEST_NAP_NS (100 * NS_PER_MS)
#define TIME_FOR_STRAGGLERS_NS (200 * NS_PER_MS)

enum { REST_PER_SEARCH = 50, ARRIVALS_PER_ROUND = 64 };

struct recorder {
  struct tracks *tracks;
  struct launch launch; // for a process that was running already, only the signals are in use
  struct family family;
  uint64_t search_due_ns;
  bool is_stopped;
};

static void choose_signals(sigset_t *signals) {
  static const int numbers[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
  sigemptyset(signals);
  for (size_t i = 0; i < COUNT_OF(numbers); i++) {
    // Under nohup, a hang-up is not to end the recording.
    struct sigaction present;
    sigaction(numbers[i], NULL, &present);
    if (present.sa_handler != SIG_IGN) sigaddset(signals, numbers[i]);
  }
}

// Called after the program has started, which must inherit none of this.
static void prepare_to_record(void) {
  signal(SIGXFSZ, SIG_IGN);
  signal(SIGPIPE, SIG_IGN);
  // Each track holds a descriptor.
  struct rlimit files;
  if (getrlimit(RLIMIT_NOFILE, &files) != 0) return;
  files.rlim_cur = files.rlim_max;
  setrlimit(RLIMIT_NOFILE, &files);
}

// The other end of a pipe must not wait for us.
static void let_go_of(int descriptor) {
  int nothing = open("/dev/null", O_RDWR | O_CLOEXEC);
  if (nothing < 0 || nothing == descriptor) return;
  dup2(nothing, descriptor);
  close(nothing);
}

// The terminal signals the program itself, but for a hang-up, which goes to the session's leader.
static bool program_misses(const struct signalfd_siginfo *signal, const struct launch *launch) {
  if (signal->ssi_code != SI_KERNEL) return signal->ssi_pid != launch->pid;
  return signal->ssi_signo == SIGHUP && getsid(0) == getpid();
}

static void take_signals(struct recorder *recorder) {
  const struct launch *launch = &recorder->launch;
  struct signalfd_siginfo signal;
  while (read(launch->signal_queue, &signal, sizeof signal) > 0) {
    if (signal.ssi_signo == SIGCHLD) continue;
    if (!launch->pid || launch->has_ended)
      recorder->is_stopped = true;
    else if (program_misses(&signal, launch))
      kill((pid_t)launch->pid, (int)signal.ssi_signo);
  }
}

static void greet_arrivals(struct recorder *recorder) {
  struct arrival arrival;
  for (int i = 0; i < ARRIVALS_PER_ROUND && launch_next_arrival(&recorder->launch, &arrival); i++) {
    struct message failure;
    if (arrival.uid == geteuid() || family_includes(&recorder->family, arrival.pid)) {
      // It may be a process that we know, after an exec.
      tracks_collect_ended(recorder->tracks);
      if (!tracks_attach(recorder->tracks, arrival.pid, &failure) &&
          !process_has_ended(arrival.pid, process_start_time(arrival.pid)))
        tracks_complain(recorder->tracks, &failure);
    }
    close(arrival.connection);
  }
}

// Waits for something to happen, but not beyond the deadline, and deals with it.
static void run_round(struct recorder *recorder, uint64_t deadline_ns) {
  const struct launch *launch = &recorder->launch;
  uint64_t due_ns = tracks_sample(recorder->tracks);
  uint64_t nap_ns = excess(MIN(due_ns, deadline_ns), steady_ns());
  struct timespec timeout = timespec_of(MIN(nap_ns, LONGEST_NAP_NS));
  struct pollfd events[] = {{launch->signal_queue, .events = POLLIN},
                            {launch->listener, .events = POLLIN}};
  ppoll(events, COUNT_OF(events), &timeout, NULL);
  if (events[0].revents) take_signals(recorder);
  if (events[1].revents) greet_arrivals(recorder);
  tracks_collect_ended(recorder->tracks);
}

// Finds the processes that do not announce themselves.
static void search_family(struct recorder *recorder) {
  struct family *family = &recorder->family;
  uint64_t began_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
  family_grow(family);
  // This tool may itself be a descendant.
  family_remove(family, (uint32_t)getpid());
  struct message ignored;
  for (size_t i = 0; !recorder->launch.pid && i < family->members.count; i++)
    tracks_attach(recorder->tracks, family->members.items[i].pid, &ignored);
  uint64_t work_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - began_ns;
  recorder->search_due_ns = steady_ns() + MAX(REST_PER_SEARCH * work_ns, LONGEST_NAP_NS);
}

static void follow_family(struct recorder *recorder) {
  while (!recorder->is_stopped) {
    bool is_idle = recorder->tracks->running.count == 0;
    bool search_is_due = steady_ns() >= recorder->search_due_ns;
    if (is_idle || search_is_due) family_prune(&recorder->family);
    if (is_idle && recorder->family.members.count == 0) break;
    if (search_is_due) search_family(recorder);
    run_round(recorder, recorder->search_due_ns);
  }
  tracks_sample_all(recorder->tracks);
  free(recorder->family.members.items);
}

void record_process(struct tracks *tracks, const struct source *source) {
  struct recorder recorder = {tracks, .launch = {.listener = -1}};
  choose_signals(&recorder.launch.signals);
  sigprocmask(SIG_BLOCK, &recorder.launch.signals, NULL);
  recorder.launch.signal_queue = signalfd(-1, &recorder.launch.signals, SFD_CLOEXEC | SFD_NONBLOCK);
  if (recorder.launch.signal_queue < 0) err(EXIT_FAILURE, "cannot wait for signals");
  prepare_to_record();
  family_add(&recorder.family, source->pid);
  tracks_add(tracks, source);
  follow_family(&recorder);
}

static void go_on_in_background(struct recorder *recorder) {
  family_grow(&recorder->family);
  family_remove(&recorder->family, (uint32_t)getpid());
  tracks_sample_all(recorder->tracks);
  // A first moment may yet come, and the child then gives the file its name.
  pid_t child = fork();
  if (child > 0) {
    warnx("the program has left processes running; process %d goes on recording them", child);
    free(recorder->tracks->writer.temporary);
    recorder->tracks->writer.temporary = NULL;
  }
  if (child != 0) return;
  setsid();
  let_go_of(STDERR_FILENO);
  follow_family(recorder);
  tracks_release(recorder->tracks);
  _exit(EXIT_SUCCESS);
}

int record_program(struct tracks *tracks, char *const *command) {
  struct recorder recorder = {tracks, .launch = {.command = command}};
  struct launch *launch = &recorder.launch;
  choose_signals(&launch->signals);
  // Orphans become our children, so that we know whether any is left.
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  family_add(&recorder.family, (uint32_t)getpid());
  struct message failure;
  if (!launch_start(launch, &failure)) {
    tracks_release(tracks);
    die(&failure);
  }
  prepare_to_record();
  let_go_of(STDIN_FILENO);
  let_go_of(STDOUT_FILENO);

  bool has_children = true;
  for (uint64_t deadline_ns = UINT64_MAX; has_children && steady_ns() < deadline_ns;) {
    run_round(&recorder, deadline_ns);
    has_children = launch_reap(launch);
    if (launch->has_ended) deadline_ns = MIN(deadline_ns, steady_ns() + TIME_FOR_STRAGGLERS_NS);
  }
  if (has_children && !recorder.is_stopped)
    go_on_in_background(&recorder);
  else
    tracks_sample_all(tracks);
  free(recorder.family.members.items);
  return launch->status;
}
