// Pairs of benchmarks that do the same number of operations under different conditions. Each prints
// the processor seconds of those operations alone.
#include "common.h"

#include <stdio.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#ifndef MADV_GUARD_INSTALL
#define MADV_GUARD_INSTALL 102
#endif

enum { STEPS = 6400000, BUSY_SLOTS = 1000, GUARDED_BLOCKS = 50000 };

static double processor_seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
  return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void print_time_since(double start) { printf("%f\n", processor_seconds() - start); }

// As many blocks are busy at any size of heap, so that the caches do not decide the result. The
// rest stay live, with holes between them.
static void churn_in_heap(size_t blocks) {
  char **slots = checked(calloc(blocks, sizeof *slots));
  uint64_t seed = 1;
  for (size_t i = 0; i < blocks; i++) slots[i] = new_block(random_size(&seed, 16, 4));
  for (size_t i = 0; i < blocks / 4; i++) {
    char **slot = &slots[random_below(&seed, blocks)];
    free(*slot);
    *slot = NULL;
  }
  double start = processor_seconds();
  churn(slots, BUSY_SLOTS, blocks / BUSY_SLOTS, scaled(STEPS), seed);
  print_time_since(start);
}

static void small_heap(void) { churn_in_heap(scaled(300000)); }
static void tenfold_heap(void) { churn_in_heap(scaled(3000000)); }

static size_t thread_count;
static pthread_barrier_t all_started;

static void *churn_own_blocks(void *number) {
  char *slots[BUSY_SLOTS] = {NULL};
  pthread_barrier_wait(&all_started);
  churn(slots, BUSY_SLOTS, 1, 2 * scaled(STEPS) / thread_count, *(size_t *)number);
  free_all(slots, BUSY_SLOTS);
  return NULL;
}

static void churn_in_threads(unsigned count) {
  thread_count = count;
  pthread_barrier_init(&all_started, NULL, count);
  double start = processor_seconds();
  in_threads(count, churn_own_blocks);
  print_time_since(start);
}

static void few_threads(void) { churn_in_threads(2); }
static void many_threads(void) { churn_in_threads(MOST_THREADS); }

static void guard_pairs(void) {
  double start = processor_seconds();
  for (size_t i = 0; i < scaled(GUARDED_BLOCKS); i++) free(new_block(64));
  print_time_since(start);
}

// The least that the kernel must do for a guarded block.
static void guard_floor(void) {
  size_t page = (size_t)getpagesize();
  size_t size = scaled(GUARDED_BLOCKS) * page;
  char *pages = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (pages == MAP_FAILED) err(1, "mmap");
  madvise(pages, size, MADV_NOHUGEPAGE);
  double start = processor_seconds();
  for (size_t at = 0; at < size; at += page) {
    pages[at] = 1;
    if (madvise(pages + at, page, MADV_GUARD_INSTALL)) err(1, "guard markers need Linux 6.13");
  }
  print_time_since(start);
}

int main(int argc, char **argv) {
  static const struct benchmark benchmarks[] = {
      {"heap-1x", small_heap},
      {"heap-10x", tenfold_heap},
      {"threads-2", few_threads},
      {"threads-64", many_threads},
      {"guard-pairs", guard_pairs},
      {"guard-floor", guard_floor},
      {NULL, NULL},
  };
  return run_named(benchmarks, argc, argv);
}
