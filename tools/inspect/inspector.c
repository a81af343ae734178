#include "inspect/inspector.h"

#include "snapshot/installed.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/personality.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define PROGRAM "heapward-inspector"

// The kernel keeps this much free below the stack, which puts the inspector's libraries far below
// where an ordinary process has its heap.
#define STACK_LIMIT (UINT64_C(1) << 44)
#define MOST_ANSWER_BYTES (UINT64_C(2) << 30)

enum { EXIT_CANNOT_RUN = 127 };
// Linux 5.9; missing from older headers.
enum { CALL_CLOSE_RANGE = 436 };

// In a build tree it is beside the tools.
static void run_program(void) {
  char *own = realpath("/proc/self/exe", NULL);
  if (own) *strrchr(own, '/') = '\0';
  const char *directory = own ? own : BINDIR;
  const char *places[][2] = {
      {directory, ""}, {moved_library_directory(directory), "/heapward"}, {LIBDIR, "/heapward"}};
  for (size_t i = 0; i < COUNT_OF(places); i++) {
    char *path = NULL;
    if (asprintf(&path, "%s%s/" PROGRAM, places[i][0], places[i][1]) > 0)
      execve(path, (char *[]){path, NULL}, (char *[]){NULL});
  }
}

static void keep_out_of_the_way(uint32_t attempt) {
  struct rlimit stack;
  getrlimit(RLIMIT_STACK, &stack);
  stack.rlim_cur = MIN(stack.rlim_max, STACK_LIMIT * attempt);
  setrlimit(RLIMIT_STACK, &stack);
  personality(stack.rlim_max < STACK_LIMIT && attempt > 1 ? ADDR_COMPAT_LAYOUT : PER_LINUX);
}

// A session of its own keeps Ctrl-C and Ctrl-Z from catching it with the target stopped.
static _Noreturn void become_inspector(uint32_t attempt, int input, int output, int target) {
  int descriptors[] = {input, output, open("/dev/null", O_WRONLY), target};
  _Static_assert(COUNT_OF(descriptors) - 1 == TARGET_DESCRIPTOR, "they go in this order");
  for (size_t i = 0; i < COUNT_OF(descriptors); i++)
    descriptors[i] = fcntl(descriptors[i], F_DUPFD, TARGET_DESCRIPTOR + 1);
  for (size_t i = 0; i < COUNT_OF(descriptors); i++) dup2(descriptors[i], (int)i);
  syscall(CALL_CLOSE_RANGE, TARGET_DESCRIPTOR + 1, ~0U, 0);
  setsid();
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, NULL);
  signal(SIGPIPE, SIG_DFL);
  setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
  keep_out_of_the_way(attempt);
  run_program();
  _exit(EXIT_CANNOT_RUN);
}

// Where the record goes; NULL if there is no such kind.
static void *add_record(struct answers *answers, struct answer_head head) {
  switch (head.type) {
#define ADD_RECORD(name)                                                                           \
  case ANSWER_##name:                                                                              \
    return head.size == sizeof(struct answer_##name)                                               \
               ? memset(ARRAY_APPEND(answers->name), 0, head.size)                                 \
               : NULL;
    FOR_EACH_ANSWER(ADD_RECORD)
#undef ADD_RECORD
  default: return NULL;
  }
}

// False if it ends in the middle of a record.
static bool read_answers(FILE *stream, progress_listener *listener, struct answers *answers) {
  struct answer_head head;
  for (uint64_t bytes = 0; fread(&head, sizeof head, 1, stream) == 1; bytes += head.size) {
    void *record = bytes < MOST_ANSWER_BYTES ? add_record(answers, head) : NULL;
    if (!record || fread(record, head.size, 1, stream) != 1) return false;
    if (head.type == ANSWER_progress && listener)
      listener(MIN(((const struct answer_progress *)record)->percent, 100));
  }
  return true;
}

// A signal that heaptop handles must not pass for the end of the answer.
static ssize_t read_patiently(void *descriptor, char *to, size_t size) {
  return TEMP_FAILURE_RETRY(read(*(int *)descriptor, to, size));
}

// Returns its status as wait gives it, or -1 with errno.
static int run_once(const struct question *question, int target, progress_listener *listener,
                    struct answers *answers) {
  int input[2] = {-1, -1};
  int output[2] = {-1, -1};
  bool ready = pipe2(input, O_CLOEXEC) == 0 && pipe2(output, O_CLOEXEC) == 0 &&
               write(input[1], question, sizeof *question) == sizeof *question;
  pid_t child = ready ? fork() : -1;
  if (child == 0) become_inspector(question->attempt, input[0], output[1], target);
  int error = errno;
  int ours[] = {input[0], input[1], output[1]};
  for (size_t i = 0; i < COUNT_OF(ours); i++)
    if (ours[i] >= 0) close(ours[i]);
  if (child > 0) {
    FILE *stream =
        must_have(fopencookie(&output[0], "r", (cookie_io_functions_t){.read = read_patiently}));
    if (!read_answers(stream, listener, answers)) answers->end.count = 0;
    fclose(stream);
  }
  if (output[0] >= 0) close(output[0]);
  int status = -1;
  errno = error;
  if (child > 0) TEMP_FAILURE_RETRY(waitpid(child, &status, 0));
  return status;
}

static bool has_exited_with(int status, int code) {
  return status >= 0 && WIFEXITED(status) && WEXITSTATUS(status) == code;
}

static bool explain_end(int status, const char *name, struct message *failure) {
  if (status < 0)
    return fail(failure, "cannot start " PROGRAM ": %s; check this shell's ulimit",
                strerror(errno));
  if (has_exited_with(status, EXIT_CANNOT_RUN))
    return fail(failure, "cannot run " LIBDIR "/heapward/" PROGRAM
                         "; install Heapward again, built with libdw-dev");
  if (WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL)
    return fail(failure, PROGRAM " was killed while it read %s; memory may have run out", name);
  return fail(failure,
              "the allocator's tables in %s are damaged, and %s; 'heapdump stats', 'map' and "
              "'sites' show what is left",
              name,
              WIFSIGNALED(status) && WTERMSIG(status) == SIGXCPU ? "run in a circle"
                                                                 : "lead nowhere");
}

bool inspector_ask(struct question question, int target, const char *name,
                   progress_listener *listener, struct answers *answers, struct message *failure) {
  // Were it ignored, the status would be lost.
  struct sigaction former;
  sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &former);
  int status = 0;
  question.attempt = 0;
  do {
    answers_release(answers);
    question.attempt++;
    status = run_once(&question, target, listener, answers);
  } while (has_exited_with(status, INSPECTOR_IS_IN_THE_WAY) &&
           question.attempt < INSPECTOR_ATTEMPTS);
  if (former.sa_handler != SIG_DFL) sigaction(SIGCHLD, &former, NULL);
  if (answers->failure.count > 0)
    return fail(failure, "%s %.*s", name, (int)sizeof answers->failure.items->text,
                answers->failure.items->text);
  return (answers->end.count == 1 && has_exited_with(status, EXIT_SUCCESS)) ||
         explain_end(status, name, failure);
}

void answers_release(struct answers *answers) {
#define FREE_RECORDS(name) free(answers->name.items);
  FOR_EACH_ANSWER(FREE_RECORDS)
#undef FREE_RECORDS
  memset(answers, 0, sizeof *answers);
}
