// exercise random|threads|failures SEED STEPS: runs the allocator under HEAPWARD_OPTIONS.
#include "core/memory/footprint.h"
#include "debug/check.h"
#include "debug/quarantine.h"
#include "engine/heaps.h"
#include "model.h"

#include <pthread.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static struct model model;

static void run_steps(uint64_t seed, size_t steps) {
  enum { STEPS_PER_CHECK = 1000 };
  for (size_t step = 1; step <= steps; step++) {
    model_step(&model, random_quick(&seed));
    if (step % STEPS_PER_CHECK == 0) model_check(&model);
  }
}

static void expect_everything_to_go_back(void) {
  model_check(&model);
  EXPECT(check_heap("the test", NULL) == 0);
  model_clear(&model);
  if (SECURE) quarantine_flush(heaps_thread());
  collect_heaps(true);
  model_check(&model);
  EXPECT(footprint.active_bytes == 0 && footprint.dirty_bytes == 0);
}

enum { WORKERS = 4, GENERATIONS = 12 };
static bool claimed[MODEL_BLOCKS];
static size_t steps_each;

static void *work(void *argument) {
  uint64_t seed = (uintptr_t)argument;
  for (size_t step = 0; step < steps_each; step++) {
    size_t i = random_quick(&seed) % MODEL_BLOCKS;
    if (__atomic_exchange_n(&claimed[i], true, __ATOMIC_ACQUIRE)) continue;
    model_change(&model.blocks[i], random_quick(&seed), false);
    store_release(&claimed[i], false);
    if (random_quick(&seed) % 2048 == 0) collect_heaps(true);
    if (random_quick(&seed) % 2048 == 0) EXPECT(check_heap("the test", NULL) == 0);
  }
  return NULL;
}

// Threads free each other's blocks, and each is replaced while the others run on.
static void run_threads(uint64_t seed, size_t steps) {
  pthread_t threads[WORKERS];
  steps_each = steps / WORKERS / GENERATIONS;
  for (size_t i = 0; i < (size_t)WORKERS * (GENERATIONS + 1); i++) {
    if (i >= WORKERS) EXPECT(pthread_join(threads[i % WORKERS], NULL) == 0);
    if (i < (size_t)WORKERS * GENERATIONS)
      EXPECT(pthread_create(&threads[i % WORKERS], NULL, work, (void *)random_quick(&seed)) == 0);
  }
}

enum { NO_CALL_FAILED = 3 };

static int run_failing(uint64_t seed, size_t steps, size_t first, size_t last) {
  pid_t child = fork();
  if (child == 0) {
    harness_fail_calls(first, last);
    harness_start();
    model.may_run_out = true;
    run_steps(seed, steps);
    model_check(&model);
    bool failed = harness_calls_made() >= first;
    // The heap must be as good as ever once the kernel is.
    harness_fail_calls(0, 0);
    model.may_run_out = false;
    run_steps(seed + 1, steps / 4);
    model_check(&model);
    _exit(failed ? 0 : NO_CALL_FAILED);
  }
  int status;
  EXPECT(waitpid(child, &status, 0) == child);
  if (WIFEXITED(status)) return WEXITSTATUS(status);
  (void)fprintf(stderr, "with calls %zu to %zu failing\n", first, last);
  abort();
}

// Each system call fails in turn: alone, and along with all that follow.
static void run_failures(uint64_t seed, size_t steps) {
  size_t call = 1;
  for (; run_failing(seed, steps, call, call) == 0; call++)
    run_failing(seed, steps, call, SIZE_MAX);
  printf("%zu\n", call - 1);
}

int main(int argc, char **argv) {
  EXPECT(argc == 4);
  uint64_t seed = strtoull(argv[2], NULL, 0);
  size_t steps = strtoull(argv[3], NULL, 0);
  if (strcmp(argv[1], "failures") == 0) {
    run_failures(seed, steps);
    return 0;
  }
  harness_start();
  (strcmp(argv[1], "threads") == 0 ? run_threads : run_steps)(seed, steps);
  expect_everything_to_go_back();
  return 0;
}
