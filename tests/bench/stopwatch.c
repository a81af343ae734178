// usage: stopwatch OUTPUT [NAME=VALUE...] PROGRAM [ARGS]
//
// Runs a program with its output in a file. Prints its process id, and at its end its seconds and
// peak KiB. A process inherits the peak of the one that forked it, so the parent must be this
// small, and not Python.
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { TIME_LIMIT_SECONDS = 300 };

static double seconds_now(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

int main(int argc, char **argv) {
  if (argc < 3) errx(2, "usage: stopwatch OUTPUT [NAME=VALUE...] PROGRAM [ARGS]");
  FILE *output = fopen(argv[1], "we");
  if (!output) err(2, "%s", argv[1]);
  char **command = argv + 2;
  while (command[1] && strchr(*command, '=')) putenv(*command++);

  double start = seconds_now();
  pid_t child = fork();
  if (child < 0) err(2, "fork");
  if (child == 0) {
    alarm(TIME_LIMIT_SECONDS);
    dup2(fileno(output), STDOUT_FILENO);
    execvp(*command, command);
    err(127, "%s", *command);
  }
  dprintf(STDOUT_FILENO, "%d\n", child);

  int status;
  struct rusage usage;
  if (wait4(child, &status, 0, &usage) < 0) err(2, "wait4");
  printf("%f %ld\n", seconds_now() - start, usage.ru_maxrss);
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}
