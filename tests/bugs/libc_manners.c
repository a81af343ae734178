// Correct uses of the checked calls that look wrong, or that depend on the fine points of libc's.
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define EXPECT(condition) ((condition) ? (void)0 : (puts("failed: " #condition), exit(3)))

void *__memset_chk(void *, int, size_t, size_t);

static char *unterminated(void) { return memcpy(malloc(4), "abcd", 4); }

static void stop_short_of_the_end(void) {
  char *four = unterminated(), out[32] = "";
  EXPECT(strnlen(four, 4) == 4 && strchr(four, 'd') == four + 3 && memchr(four, 'd', 99));
  EXPECT(strcmp(four, "abcx") < 0 && strncmp(four, "abcde", 4) == 0);
  EXPECT(memcmp(four, "abcxxxxx", 8) < 0 && strstr(four, "cd") == four + 2);
  EXPECT(strncpy(out, four, 4) && strncat(out, four, 4) && strcmp(out, "abcdabcd") == 0);
  EXPECT(snprintf(out, sizeof out, "%.4s%.*s", four, 2, four) == 6);
  EXPECT(snprintf(out, sizeof out, "%2$.*1$s", 4, four) == 4);
}

static void compare_at_the_end_of_a_page(void) {
  enum { PAGE = 4096, LONGEST = 34 };
  unsigned char *page = aligned_alloc(PAGE, PAGE), other[LONGEST] = {0};
  memset(page, 0, PAGE);
  for (size_t size = 1; size <= LONGEST; size++) {
    unsigned char *last = page + PAGE - size;
    EXPECT(memcmp(last, other, size) == 0);
    for (size_t at = 0; at < size; at++) {
      last[at] = 200;
      EXPECT(memcmp(last, other, size) > 0 && memcmp(other, last, size) < 0);
      EXPECT(memcmp(last, other, at) == 0);
      last[at] = 0;
    }
  }
}

static void touch_nothing(void) {
  char *freed = unterminated(), *end = unterminated() + 4;
  free(freed);
  EXPECT(memcpy(end, freed, 0) && memset(freed, 0, 0) && strnlen(freed, 0) == 0);
  EXPECT(snprintf(end, 0, "%.0s%p", freed, (void *)freed) > 0 && memcmp(end, freed, 0) == 0);
  FILE *empty = fopen("/dev/null", "r");
  EXPECT(read(fileno(empty), end, 9) == 0 && !fgets(end, 9, empty) && !fread(end, 1, 9, empty));
}

static void keep_errno(void) {
  char *small = malloc(64);
  errno = EDOM;
  EXPECT(sprintf(small, "%m") > 0 && errno == EDOM && strcmp(small, strerror(EDOM)) == 0);
  EXPECT(read(-1, small, 999) == -1 && errno == EBADF);
}

static void append_to_itself(void) {
  char *line = strcpy(malloc(8), "ab"), *same = line;
  EXPECT(sprintf(line, "%scd", same) == 4 && strcmp(line, "abcd") == 0);
}

static void truncate_a_datagram(void) {
  int ends[2];
  EXPECT(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0 && send(ends[0], "abcdefgh", 8, 0) == 8);
  EXPECT(recv(ends[1], malloc(4), 4, MSG_TRUNC) == 8);
}

static void *wait_for_input(void *ends) { return (void *)read(*(int *)ends, malloc(4), 999); }

static void be_cancelled(void) {
  int ends[2];
  pthread_t thread;
  void *result;
  EXPECT(pipe(ends) == 0 && pthread_create(&thread, NULL, wait_for_input, ends) == 0);
  EXPECT(!pthread_cancel(thread) && !pthread_join(thread, &result) && result == PTHREAD_CANCELED);
}

static void be_stopped_by_fortify(void) {
  int status;
  if (fork() == 0) {
    close(STDERR_FILENO);
    __memset_chk(malloc(32), 0, 16, 8);
    _exit(0);
  }
  EXPECT(wait(&status) > 0 && WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
}

#if defined(__x86_64__)
void *old_memcpy(void *to, const void *from, size_t size);
__asm__(".symver old_memcpy, memcpy@GLIBC_2.2.5");
#else
#define old_memcpy memmove
#endif

static void overlap_as_old_programs_may(void) {
  enum { SIZE = 100000 };
  char *bytes = malloc(SIZE + 1);
  for (int i = 0; i < SIZE; i++) bytes[i] = (char)i;
  old_memcpy(bytes + 1, bytes, SIZE);
  for (int i = 0; i < SIZE; i++) EXPECT(bytes[i + 1] == (char)i);
}

static void leave_dlerror_alone(void) {
  EXPECT(!dlopen("no such library", RTLD_NOW));
  EXPECT(strncasecmp("a", "B", 1) < 0 && dlerror());
}

static void before_any_constructor(void) {
  char bytes[8];
  EXPECT(strlen(strcpy(bytes, "early")) == 5 && snprintf(bytes, sizeof bytes, "%d", 12) == 2);
}
__attribute__((section(".preinit_array"),
               used)) static void (*const early)(void) = before_any_constructor;

int main(void) {
  leave_dlerror_alone();
  stop_short_of_the_end();
  compare_at_the_end_of_a_page();
  touch_nothing();
  keep_errno();
  append_to_itself();
  truncate_a_datagram();
  be_cancelled();
  be_stopped_by_fortify();
  overlap_as_old_programs_may();
}
