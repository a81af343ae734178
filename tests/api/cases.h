// A program of named cases. `PROGRAM NAME` runs one, and `PROGRAM` lists them.
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define KiB ((size_t)1 << 10)
#define MiB ((size_t)1 << 20)
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

#define CHECK(condition) check(condition, #condition, __LINE__)

static inline void check(bool holds, const char *condition, int line) {
  if (holds) return;
  fprintf(stderr, "line %d: not true: %s\n", line, condition);
  _Exit(2);
}

// One for each way in which a block is kept: slots, a page of its own, a segment, a mapping.
static const size_t sizes[] = {0, 1, 24, 1000, 5000, 65536, 200 * KiB, 3 * MiB, 40 * MiB};

static inline bool is_filled(const void *block, int byte, size_t size) {
  const unsigned char *bytes = (const unsigned char *)block;
  return size == 0 || (bytes[0] == byte && memcmp(bytes, bytes + 1, size - 1) == 0);
}

static inline bool is_aligned(const void *block, size_t offset, size_t alignment) {
  return block && ((uintptr_t)block + offset) % alignment == 0;
}

static inline void *in_thread(void *(*work)(void *), void *argument) {
  pthread_t thread;
  void *result = NULL;
  CHECK(pthread_create(&thread, NULL, work, argument) == 0);
  CHECK(pthread_join(thread, &result) == 0);
  return result;
}

struct named_case {
  const char *name;
  void (*run)(void);
};

static struct named_case cases[64];
static size_t case_count;

#define CASE(function)                                                                             \
  static void function(void);                                                                      \
  __attribute__((constructor)) static void enter_##function(void) {                                \
    cases[case_count].name = #function;                                                            \
    cases[case_count++].run = function;                                                            \
  }                                                                                                \
  static void function(void)

static inline int run_case(const char *name) {
  for (size_t i = 0; i < case_count; i++) {
    if (!name) {
      puts(cases[i].name);
    } else if (strcmp(cases[i].name, name) == 0) {
      cases[i].run();
      return 0;
    }
  }
  return name ? 3 : 0;
}
