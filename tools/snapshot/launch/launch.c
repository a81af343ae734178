#include "snapshot/launch/launch.h"

#include "snapshot/array.h"
#include "snapshot/clock.h"
#include "stats/format.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#define LAUNCHER "heapward"

enum { EXIT_NOT_FOUND = 127 };

static bool start_listening(struct launch *launch, uint64_t *id) {
  if (getrandom(id, sizeof *id, GRND_NONBLOCK) < 0) *id = steady_ns();
  *id |= 1;
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  int length = snprintf(address.sun_path + 1, sizeof address.sun_path - 1, WATCHER_SOCKET, *id);
  socklen_t size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)length);
  launch->listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
  return launch->listener >= 0 && bind(launch->listener, (struct sockaddr *)&address, size) == 0 &&
         listen(launch->listener, SOMAXCONN) == 0;
}

static void name_watcher(uint64_t id) {
  const char *inherited = getenv("HEAPWARD_OPTIONS");
  char *settings = NULL;
  bool has_others = inherited && *inherited;
  if (asprintf(&settings, "%s%swatcher=%lx", has_others ? inherited : "", has_others ? ":" : "",
               id) < 0)
    must_have(NULL);
  setenv("HEAPWARD_OPTIONS", settings, true);
  free(settings);
}

// The launcher beside this tool is of the same release, and so comes before the PATH.
static _Noreturn void run_launcher(char *const *command) {
  ARRAY_OF(char *) words = {.count = 0};
  *ARRAY_APPEND(words) = LAUNCHER;
  do *ARRAY_APPEND(words) = *command;
  while (*command++);
  char *own = realpath("/proc/self/exe", NULL);
  char *beside = NULL;
  if (own && asprintf(&beside, "%.*s" LAUNCHER, (int)(basename(own) - own), own) >= 0)
    execv(beside, words.items);
  execvp(LAUNCHER, words.items);
  warnx("cannot run " LAUNCHER ": %s; put it on the PATH", strerror(errno));
  _exit(EXIT_NOT_FOUND);
}

bool launch_start(struct launch *launch, struct message *failure) {
  uint64_t id = 0;
  sigset_t old_mask;
  sigaddset(&launch->signals, SIGCHLD);
  sigprocmask(SIG_BLOCK, &launch->signals, &old_mask);
  // Were it ignored, the status would be lost.
  sighandler_t old_handler = signal(SIGCHLD, SIG_DFL);
  launch->signal_queue = signalfd(-1, &launch->signals, SFD_CLOEXEC | SFD_NONBLOCK);
  pid_t child = launch->signal_queue >= 0 && start_listening(launch, &id) ? fork() : -1;
  if (child < 0)
    return fail(failure, "cannot start %s: %s; check this shell's ulimit", launch->command[0],
                strerror(errno));
  launch->pid = (uint32_t)child;
  if (child > 0) return true;
  if (launch->prepare_child) launch->prepare_child(launch->context);
  name_watcher(id);
  // Under Yama, this lets the tool that starts it inspect its blocks.
  prctl(PR_SET_PTRACER, getppid());
  signal(SIGCHLD, old_handler);
  sigprocmask(SIG_SETMASK, &old_mask, NULL);
  run_launcher(launch->command);
}

bool launch_next_arrival(struct launch *launch, struct arrival *arrival) {
  int connection = accept4(launch->listener, NULL, NULL, SOCK_CLOEXEC);
  if (connection < 0) return false;
  struct ucred peer = {.pid = 0};
  socklen_t size = sizeof peer;
  getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &peer, &size);
  *arrival = (struct arrival){(uint32_t)peer.pid, peer.uid, connection};
  return true;
}

bool launch_reap(struct launch *launch) {
  int status = 0;
  pid_t child = 0;
  while ((child = waitpid(-1, &status, WNOHANG)) > 0) {
    if ((uint32_t)child != launch->pid || launch->has_ended) continue;
    launch->has_ended = true;
    launch->status = status;
  }
  return child == 0;
}

void launch_describe_end(const struct launch *launch, struct message *description) {
  if (WIFEXITED(launch->status))
    message_set(description, "exited with status %d", WEXITSTATUS(launch->status));
  else
    message_set(description, "was killed by signal %d (%s)", WTERMSIG(launch->status),
                strsignal(WTERMSIG(launch->status)));
}
