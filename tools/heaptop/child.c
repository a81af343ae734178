#include "heaptop/child.h"

#include "heaptop/transcript.h"
#include "render/cli.h"
#include "snapshot/clock.h"
#include "snapshot/launch/launch.h"
#include "snapshot/live.h"
#include "snapshot/summary.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pty.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#define TIME_TO_START_NS (30 * NS_PER_SECOND)
#define TIME_TO_END_NS (2 * NS_PER_SECOND)

// Enough to empty the terminal once the program has ended, yet the keys get their turn.
enum { READS_PER_ROUND = 64, ARRIVALS_PER_ROUND = 64 };

static struct launch launch;
static struct message end;
static int events = -1;
// Both ends of the program's terminal. We keep its end open too, so that ours never hangs up.
static int our_end = -1, its_end = -1;

uint32_t child_pid(void) { return launch.pid; }
const char *child_end(void) { return launch.has_ended ? end.text : NULL; }
int child_events(void) { return events; }

static void enter_own_terminal(const void *unused) {
  (void)unused;
  setsid();
  ioctl(its_end, TIOCSCTTY, 0);
  // The keyboard is heaptop's, but a pipe or a file is meant for the program.
  if (isatty(STDIN_FILENO)) dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
  dup2(its_end, STDOUT_FILENO);
  dup2(its_end, STDERR_FILENO);
}

static void leave_standard_output(const void *unused) {
  (void)unused;
  dup2(STDERR_FILENO, STDOUT_FILENO);
}

static void open_own_terminal(void) {
  struct winsize size = {.ws_col = 0};
  ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
  if (openpty(&our_end, &its_end, NULL, NULL, &size) != 0)
    err(EXIT_FAILURE, "cannot open a terminal for the program");
  fcntl(our_end, F_SETFD, FD_CLOEXEC);
  fcntl(its_end, F_SETFD, FD_CLOEXEC);
  fcntl(our_end, F_SETFL, O_NONBLOCK);
}

static void read_output(void) {
  char bytes[BUFSIZ];
  ssize_t size = 0;
  for (int i = 0; i < READS_PER_ROUND && (size = read(our_end, bytes, sizeof bytes)) > 0; i++)
    transcript_add(bytes, (size_t)size);
}

void child_attend(void (*look)(void *context), void *context) {
  if (!launch.pid) return;
  struct signalfd_siginfo signal;
  while (read(launch.signal_queue, &signal, sizeof signal) > 0) continue;
  bool had_ended = launch.has_ended;
  launch_reap(&launch);
  if (our_end >= 0) read_output();
  if (launch.has_ended && !had_ended) {
    launch_describe_end(&launch, &end);
    look(context);
  }
  struct arrival arrival;
  for (int i = 0; i < ARRIVALS_PER_ROUND && launch_next_arrival(&launch, &arrival); i++) {
    if (arrival.pid == launch.pid) look(context);
    close(arrival.connection);
  }
}

void child_wait(uint64_t deadline_ns) {
  struct timespec timeout = timespec_of(excess(deadline_ns, steady_ns()));
  ppoll(&(struct pollfd){events, .events = POLLIN}, 1, &timeout, NULL);
}

static void ignore(void *unused) { (void)unused; }

static void end_by(int signal) {
  // With its own terminal it leads a group.
  if (!launch.has_ended) kill(our_end >= 0 ? -(pid_t)launch.pid : (pid_t)launch.pid, signal);
  for (uint64_t due_ns = steady_ns() + TIME_TO_END_NS; !launch.has_ended && steady_ns() < due_ns;) {
    child_wait(due_ns);
    child_attend(ignore, NULL);
  }
}

void child_stop(void) {
  if (!launch.pid) return;
  end_by(SIGTERM);
  end_by(SIGKILL);
}

struct first_look {
  struct source *source;
  struct message failure;
  bool is_taken, is_good;
};

static void take_first_look(void *context) {
  struct first_look *look = context;
  if (look->is_taken || launch.has_ended) return;
  look->is_taken = true;
  look->is_good = live_attach(look->source, launch.pid, &look->failure) == ATTACHED;
}

static _Noreturn void give_up(struct first_look *look) {
  bool ended_by_itself = launch.has_ended;
  child_stop();
  transcript_print(stderr, SIZE_MAX);
  // The launcher has then said why.
  if (ended_by_itself && WIFEXITED(launch.status) && launch.status != 0)
    exit(WEXITSTATUS(launch.status));
  if (!look->is_taken)
    fail(&look->failure, "%s published no statistics; run it without stats=0", launch.command[0]);
  die(&look->failure);
}

void child_start(char *const *command, bool captured, struct source *source) {
  struct first_look look = {.source = source};
  if (captured) open_own_terminal();
  launch.command = command;
  launch.prepare_child = captured ? enter_own_terminal : leave_standard_output;
  sigemptyset(&launch.signals);
  events = epoll_create1(EPOLL_CLOEXEC);
  if (events < 0) err(EXIT_FAILURE, "cannot wait for a program");
  if (!launch_start(&launch, &look.failure)) die(&look.failure);
  const int descriptors[] = {launch.listener, launch.signal_queue, our_end};
  for (size_t i = 0; i < COUNT_OF(descriptors) && descriptors[i] >= 0; i++)
    epoll_ctl(events, EPOLL_CTL_ADD, descriptors[i], &(struct epoll_event){.events = EPOLLIN});

  uint64_t due_ns = steady_ns() + TIME_TO_START_NS;
  while (!look.is_taken && !launch.has_ended && steady_ns() < due_ns) {
    child_wait(due_ns);
    child_attend(take_first_look, &look);
  }
  if (!look.is_good) give_up(&look);
}
