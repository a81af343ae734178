// What the benchmark's C programs share.
#pragma once

#include <err.h>
#include <pthread.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { KIB = 1024, MIB = 1024 * KIB, MOST_THREADS = 64 };

struct benchmark {
  const char *name;
  void (*run)(void);
};

static size_t percent = 100;

static inline size_t scaled(size_t full_count) { return (full_count * percent + 99) / 100; }

// The arguments are a name and perhaps a percentage. `benchmarks` ends with a null name.
static inline int run_named(const struct benchmark *benchmarks, int argc, char **argv) {
  if (argc > 2) percent = strtoul(argv[2], NULL, 10);
  for (; argc > 1 && benchmarks->name; benchmarks++) {
    if (strcmp(benchmarks->name, argv[1]) != 0) continue;
    benchmarks->run();
    return 0;
  }
  errx(2, "give the name of a benchmark; tests/bench/workloads.py lists them");
}

// A linear congruential generator, scaled without a division: next to malloc, it must be cheap.
static inline size_t random_below(uint64_t *state, size_t limit) {
  *state = *state * 6364136223846793005U + 1442695040888963407U;
  return (size_t)(((*state >> 32) * limit) >> 32);
}

// Each doubling from `least` on is as likely as the next.
static inline size_t random_size(uint64_t *state, size_t least, size_t doublings) {
  size_t floor = least << random_below(state, doublings);
  return floor + random_below(state, floor);
}

static inline void *checked(void *block) {
  if (!block) errx(1, "out of memory");
  return block;
}

// Writes both ends, as a program would.
static inline char *new_block(size_t size) {
  char *block = checked(malloc(size));
  block[0] = block[size - 1] = 1;
  return block;
}

// Replaces blocks of 16 to 255 bytes at random, in every `stride`th of `count * stride` slots.
static inline void churn(char **slots, size_t count, size_t stride, size_t steps, uint64_t seed) {
  for (size_t step = 0; step < steps; step++) {
    char **slot = &slots[random_below(&seed, count) * stride];
    free(*slot);
    *slot = new_block(random_size(&seed, 16, 4));
  }
}

static inline void free_all(char **slots, size_t count) {
  for (size_t i = 0; i < count; i++) free(slots[i]);
}

// Runs `work` in `count` threads and waits for them. Each gets a pointer to its number, a size_t.
static inline void in_threads(size_t count, void *(*work)(void *)) {
  pthread_t threads[MOST_THREADS];
  size_t numbers[MOST_THREADS];
  for (size_t i = 0; i < count; i++) {
    numbers[i] = i;
    if (pthread_create(&threads[i], NULL, work, &numbers[i])) errx(1, "cannot start a thread");
  }
  for (size_t i = 0; i < count; i++) pthread_join(threads[i], NULL);
}
