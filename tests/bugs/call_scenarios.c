// usage: call_scenarios NAME
// Mistakes with libc calls that need a setting of their own, and `correct`, which only looks wrong.
#include <arpa/inet.h>
#include <assert.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/filter.h>
#include <pthread.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#define EXPECT(condition) ((condition) ? (void)0 : (puts("failed: " #condition), exit(3)))
#define FAILS(call, error) EXPECT((call) == -1 && errno == (error))

static char *volatile kept;
static void *volatile wild = (void *)8;

static void *dropped(size_t size) {
  free(kept = calloc(1, size));
  return kept;
}

static int terminal(void) { return open("/dev/ptmx", O_RDWR | O_NOCTTY); }

static void stat_too_small(void) { stat("/", malloc(8)); }
static void getcwd_too_small(void) { EXPECT(chdir("/proc") == 0 && getcwd(malloc(5), PATH_MAX)); }
static void known_ioctl(void) { ioctl(terminal(), TIOCGWINSZ, malloc(4)); }
static void unknown_ioctl(void) { ioctl(terminal(), TIOCGPTN, dropped(4)); }
static void unknown_ioctl_too_small(void) { ioctl(terminal(), TCSETS, calloc(1, 16)); }
static void lock_freed(void) { fcntl(0, F_GETLK, dropped(sizeof(struct flock))); }

static void peer_too_small(void) {
  socklen_t length = sizeof(struct sockaddr_storage);
  getsockname(socket(AF_INET, SOCK_DGRAM, 0), malloc(8), &length);
}

static void member_freed(void) {
  int ends[2];
  struct sock_fprog filter = {1, dropped(sizeof(struct sock_filter))};
  EXPECT(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
  setsockopt(ends[0], SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter);
}

static int ends[2];

static void *free_and_send(void *thread) {
  char path[64], state[16] = "";
  snprintf(path, sizeof path, "/proc/self/task/%d/syscall", (int)(long)thread);
  for (int file; state[0] == '\0' || state[0] == 'r' || atoi(state) != SYS_read; close(file))
    EXPECT(read(file = open(path, O_RDONLY), state, sizeof state - 1) > 0);
  free(kept);
  return (void *)write(ends[1], "late", 4);
}

static void freed_while_waiting(void) {
  pthread_t thread;
  kept = malloc(16);
  EXPECT(pipe(ends) == 0 &&
         pthread_create(&thread, NULL, free_and_send, (void *)(long)gettid()) == 0);
  read(ends[0], kept, 16);
}

static void stream_closed(void) {
  FILE *stream = tmpfile();
  fclose(stream);
  fputs("late", stream);
}

static void stream_buffer_freed(void) {
  FILE *stream = tmpfile();
  setvbuf(stream, kept = malloc(512), _IOFBF, 512);
  fputs("pending", stream);
  free(kept);
  fclose(stream);
}

static char *unterminated(void) { return memset(malloc(13), '1', 13); }
static void span_too_far(void) { kept = (char *)strcspn(unterminated(), ","); }
static void split_too_far(void) { strtok_r(unterminated(), ",", &(char *){NULL}); }
static void number_too_far(void) { kept = (char *)atol(unterminated()); }
static void scan_too_much(void) {
  sscanf("7 [] thirteen-long", "%*d %*[][] %s", (char *)malloc(13));
}

static void goes_on(void) {
  EXPECT(write(fileno(tmpfile()), dropped(9000), 9000) == 9000);
  FAILS(open(dropped(9), O_RDONLY), ENOENT);
  puts("went on");
}

static void overlap_on_stack(void) {
  char text[16] = "abcdef";
  strcpy(text, text + 2);
}

static void overlap_by_append(void) {
  char *text = strcpy(malloc(16), "abc");
  strcat(text, text + 1);
}

static void damage(void) { ((volatile char *)(kept = malloc(13)))[13] = 'x'; }
static void nothing(int number) { (void)number; }
static void then_exec(void) { damage(), execlp("true", "true", NULL); }
static void then_assert(void) { damage(), assert(!kept); }
static void then_handled_abort(void) { signal(SIGABRT, nothing), damage(), abort(); }
static void then_trap(void) { damage(), __builtin_trap(); }
static void then_terminated(void) { signal(SIGTERM, SIG_DFL), damage(), raise(SIGTERM); }

static void then_child_execs(void) {
  if (fork() == 0) then_exec();
  wait(NULL);
}

static void allow_generous_limits(void) {
  char *room = malloc(6);
  EXPECT(chdir("/proc") == 0 && getcwd(room, PATH_MAX) == room && strcmp(room, "/proc") == 0);
  EXPECT(realpath("/proc/.", room) == room && strcmp(room, "/proc") == 0);
  FAILS(readlink("/", room, 999), EINVAL);
  struct sockaddr_in *address = malloc(sizeof *address);
  socklen_t length = 999;
  EXPECT(getsockname(socket(AF_INET, SOCK_DGRAM, 0), (struct sockaddr *)address, &length) == 0);
  EXPECT(length == sizeof *address && address->sin_family == AF_INET);
  int poller = epoll_create(1);
  struct epoll_event *event = malloc(sizeof *event);
  *event = (struct epoll_event){EPOLLOUT, {.fd = 7}};
  EXPECT(pipe(ends) == 0 && epoll_ctl(poller, EPOLL_CTL_ADD, ends[1], event) == 0);
  EXPECT(epoll_wait(poller, event, 99, 0) == 1 && event->data.fd == 7);
  EXPECT(epoll_ctl(poller, EPOLL_CTL_DEL, ends[1], dropped(sizeof *event)) == 0);
  EXPECT(select(1 << 20, calloc(1, sizeof(fd_set)), NULL, NULL, &(struct timeval){0}) == 0);
  EXPECT(strtol(memcpy(malloc(3), "12,", 3), NULL, 10) == 12);
}

static void leave_bad_pointers_to_the_kernel(void) {
  int file = fileno(tmpfile());
  FAILS(writev(file, wild, 1), EFAULT);
  FAILS(readv(file, wild, 1), EFAULT);
  EXPECT(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
  FAILS(sendmsg(ends[0], wild, 0), EFAULT);
  FAILS(execv("/bin/true", wild), EFAULT);
  FAILS(stat(wild, malloc(sizeof(struct stat))), EFAULT);
  FAILS(syscall(SYS_chdir, NULL, dropped(8)), EFAULT);
  EXPECT(ioctl(file, FIOCLEX, dropped(8)) == 0 && fcntl(file, F_GETFD, dropped(8)) == FD_CLOEXEC);
  syscall(SYS_write, file, dropped(8), 1L);
  size_t page = (size_t)getpagesize();
  char *shut = aligned_alloc(page, page);
  EXPECT(mprotect(shut, page, PROT_NONE) == 0);
  FAILS(access(shut, F_OK), EFAULT);
}

static void copy_without_overlap(void) {
  char *text = strcpy(malloc(16), "abc");
  memcpy(kept = text, strchr(text, 'a'), 16);
  memcpy(text + 4, text, 4);
  EXPECT(strncat(text, text + 4, 0) && strcmp(strcpy(text + 8, text + 4), "abc") == 0);
}

static void use_whatever_is_found(void) {
  size_t (*append)(char *, const char *, size_t) = dlsym(RTLD_DEFAULT, "strlcat");
  char *text = strcpy(malloc(6), "abc");
  EXPECT(!append || (append(text, "defg", 6) == 7 && strcmp(text, "abcde") == 0));
  long (*number)(const char *, char **, int) = dlsym(RTLD_DEFAULT, "__isoc23_strtol");
  EXPECT(!number || (number(strdup(" -0b101"), NULL, 0) == -5 && number("0b2", NULL, 0) == 0));
  int (*scan)(const char *, const char *, ...) = dlsym(RTLD_DEFAULT, "__isoc23_sscanf");
  short *small = malloc(sizeof *small);
  EXPECT(!scan || (scan("7 abcde", "%hd %[a-z]", small, text) == 2 && *small == 7));
}

static void keep_signals_as_they_are(void) {
  struct sigaction old;
  EXPECT(signal(SIGTERM, nothing) == SIG_DFL && signal(SIGTERM, SIG_DFL) == nothing);
  EXPECT(signal(SIGABRT, nothing) == SIG_DFL && raise(SIGABRT) == 0);
  EXPECT(sigaction(SIGABRT, NULL, &old) == 0 && old.sa_handler == nothing);
  EXPECT(sigaction(SIGBUS, NULL, &old) == 0 && old.sa_handler == SIG_DFL && old.sa_flags == 0);
  sigset_t term, none;
  sigemptyset(&none), sigemptyset(&term), sigaddset(&term, SIGTERM);
  if (fork() == 0) sigprocmask(SIG_BLOCK, &term, NULL), raise(SIGTERM), sigsuspend(&none), _exit(0);
  int status;
  EXPECT(wait(&status) > 0 && WIFSIGNALED(status) && WTERMSIG(status) == SIGTERM);
}

#if defined(__x86_64__)
__typeof__(posix_spawn) old_spawn;
__asm__(".symver old_spawn, posix_spawn@GLIBC_2.2.5");

static void spawn_as_old_programs_may(void) {
  char path[] = "/tmp/heapward-script-XXXXXX";
  int file = mkstemp(path), status = 0;
  pid_t child;
  EXPECT(write(file, "exit 7\n", 7) == 7 && fchmod(file, 0700) == 0 && close(file) == 0);
  if (old_spawn(&child, path, NULL, NULL, (char *[]){path, NULL}, environ) == 0) wait(&status);
  EXPECT(unlink(path) == 0 && WEXITSTATUS(status) == 7);
}
#else
static void spawn_as_old_programs_may(void) {}
#endif

static void correct(void) {
  allow_generous_limits();
  leave_bad_pointers_to_the_kernel();
  copy_without_overlap();
  use_whatever_is_found();
  keep_signals_as_they_are();
  spawn_as_old_programs_may();
}

static void overlap(void) {
  char *block = calloc(1, 16);
  memcpy(block + 3, block, 8);
}

#define SCENARIO(name)                                                                             \
  if (argc == 2 && strcmp(argv[1], #name) == 0) return name(), 0

int main(int argc, char **argv) {
  SCENARIO(correct);
  SCENARIO(stat_too_small);
  SCENARIO(getcwd_too_small);
  SCENARIO(peer_too_small);
  SCENARIO(known_ioctl);
  SCENARIO(unknown_ioctl);
  SCENARIO(unknown_ioctl_too_small);
  SCENARIO(lock_freed);
  SCENARIO(member_freed);
  SCENARIO(freed_while_waiting);
  SCENARIO(stream_closed);
  SCENARIO(stream_buffer_freed);
  SCENARIO(span_too_far);
  SCENARIO(split_too_far);
  SCENARIO(number_too_far);
  SCENARIO(scan_too_much);
  SCENARIO(goes_on);
  SCENARIO(overlap);
  SCENARIO(overlap_on_stack);
  SCENARIO(overlap_by_append);
  SCENARIO(then_exec);
  SCENARIO(then_child_execs);
  SCENARIO(then_assert);
  SCENARIO(then_handled_abort);
  SCENARIO(then_trap);
  SCENARIO(then_terminated);
  return 2;
}
