// What the host programs share. Each is a correct program, and runs the scenario named by its
// argument.
#pragma once

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define KiB ((size_t)1 << 10)
#define MiB ((size_t)1 << 20)
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CHECK(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, #condition))

enum { FAILED = 2, SKIPPED = 77 };

__attribute__((noreturn)) static inline void fail(const char *file, int line, const char *what) {
  dprintf(STDERR_FILENO, "%s:%d: failed: %s (errno %d)\n", file, line, what, errno);
  _exit(FAILED);
}

static inline size_t page_size(void) { return (size_t)sysconf(_SC_PAGESIZE); }

static inline char *filled(size_t size) {
  char *block = (char *)malloc(size);
  CHECK(block);
  return (char *)memset(block, (int)(size % 251), size);
}

static inline void check_and_free(char *block, size_t size) {
  CHECK(block[0] == (char)(size % 251) && block[size - 1] == block[0]);
  free(block);
}

// Allocates, grows and frees blocks of many sizes, and checks that they keep their contents.
static inline void churn(size_t count) {
  struct {
    char *block;
    size_t size;
  } held[16] = {{NULL, 0}};
  for (size_t i = 0; i < count + COUNT_OF(held); i++) {
    size_t at = i % COUNT_OF(held);
    if (held[at].block) check_and_free(held[at].block, held[at].size);
    held[at].size = 1 + i * i * 7 % (i % 97 == 96 ? 700 * KiB : 600);
    held[at].block = i < count ? filled(held[at].size) : NULL;
    if (i < count && i % 5 == 0)
      CHECK(held[at].block = (char *)realloc(held[at].block, 900 + held[at].size));
  }
}

static inline pthread_t start_with_stack(void *(*work)(void *), void *argument, size_t stack) {
  pthread_t thread;
  pthread_attr_t attributes;
  size_t least = (size_t)sysconf(_SC_THREAD_STACK_MIN);
  CHECK(pthread_attr_init(&attributes) == 0);
  CHECK(pthread_attr_setstacksize(&attributes, stack < least ? least : stack) == 0);
  CHECK((errno = pthread_create(&thread, &attributes, work, argument)) == 0);
  pthread_attr_destroy(&attributes);
  return thread;
}

static inline pthread_t start(void *(*work)(void *), void *argument) {
  return start_with_stack(work, argument, 256 * KiB);
}

static inline void *join(pthread_t thread) {
  void *result;
  CHECK(pthread_join(thread, &result) == 0);
  return result;
}

static inline void *churn_briefly(void *result) {
  churn(100);
  return result;
}

// Threads that allocate in the background.
struct crowd {
  pthread_t threads[2];
  bool stopping;
};

static inline void *churn_until_stopped(void *crowd) {
  while (!__atomic_load_n(&((struct crowd *)crowd)->stopping, __ATOMIC_RELAXED)) churn(200);
  return NULL;
}

static inline void crowd_start(struct crowd *crowd) {
  crowd->stopping = false;
  for (size_t i = 0; i < COUNT_OF(crowd->threads); i++)
    crowd->threads[i] = start(churn_until_stopped, crowd);
}

static inline void crowd_stop(struct crowd *crowd) {
  __atomic_store_n(&crowd->stopping, true, __ATOMIC_RELAXED);
  for (size_t i = 0; i < COUNT_OF(crowd->threads); i++) join(crowd->threads[i]);
}

static inline int status_of(pid_t child) {
  int status = -1;
  CHECK(child > 0);
  while (waitpid(child, &status, 0) != child) CHECK(errno == EINTR);
  return status;
}

// A number from /proc/self/status; `name` includes the colon.
static inline size_t status_field(const char *name) {
  char text[4 * KiB] = {0};
  int file = open("/proc/self/status", O_RDONLY);
  CHECK(file >= 0 && read(file, text, sizeof text - 1) > 0 && close(file) == 0);
  const char *field = strstr(text, name);
  CHECK(field);
  return strtoul(field + strlen(name), NULL, 10);
}

static inline size_t resident(void) { return status_field("VmRSS:") * KiB; }

struct scenario {
  const char *name;
  void (*play)(void);
};

#define SCENARIO(name)                                                                             \
  { #name, name }

// Defines main. With no argument, it lists the scenarios.
#define SCENARIOS(...)                                                                             \
  int main(int count, char **words) {                                                              \
    static const struct scenario scenarios[] = {__VA_ARGS__};                                      \
    return play(scenarios, COUNT_OF(scenarios), count > 1 ? words[1] : NULL);                      \
  }

static inline int play(const struct scenario *scenarios, size_t count, const char *name) {
  for (size_t i = 0; i < count; i++) {
    if (!name) {
      puts(scenarios[i].name);
    } else if (strcmp(scenarios[i].name, name) == 0) {
      scenarios[i].play();
      return 0;
    }
  }
  return name ? FAILED : 0;
}
