// Memory follows what the program touches and holds.
#include "host.h"

#include <malloc.h>

// NOLINTBEGIN(clang-analyzer-unix.Malloc): blocks are held until the end.
static size_t peak_resident(void) { return status_field("VmHWM:") * KiB; }

static size_t page_faults(void) {
  struct rusage usage;
  CHECK(getrusage(RUSAGE_SELF, &usage) == 0);
  return (size_t)usage.ru_minflt;
}

static void untouched_buffers(void) {
  enum { BUFFERS = 1000 };
  static char *buffers[BUFFERS];
  for (size_t size = 60 * KiB; size < 2 * MiB; size *= 4) {
    for (size_t i = 0; i < BUFFERS; i++) CHECK(buffers[i] = i % 2 ? malloc(size) : calloc(1, size));
    for (size_t i = 0; i < BUFFERS; i++) free(buffers[i]);
    CHECK(peak_resident() < 100 * MiB);
  }
}

static void rising_sizes(void) {
  for (size_t size = 1; size < 40 * MiB; size += 20 * KiB) free(malloc(size));
  CHECK(page_faults() < 50000 && peak_resident() < 48 * MiB);
}

static void rising_sizes_of_zeros(void) {
  for (size_t size = MiB; size < 30 * MiB; size += 100 * KiB) {
    char *block = calloc(1, size);
    CHECK(block && (block[0] | block[size / 3] | block[size - 1]) == 0);
    block[0] = block[size / 3] = block[size - 1] = 1;
    free(block);
  }
  CHECK(peak_resident() < 24 * MiB);
}

static void grow_by_element(void) {
  enum { COUNT = 500000 };
  size_t *array = NULL, copied = 0;
  for (size_t count = 1; count <= COUNT; count++) {
    uintptr_t before = (uintptr_t)array;
    CHECK(array = realloc(array, count * sizeof *array));
    array[count - 1] = count;
    if ((uintptr_t)array != before) copied += count;
  }
  for (size_t i = 0; i < COUNT; i++) CHECK(array[i] == i + 1);
  // A move for each step would come to 250,000 times as many.
  CHECK(copied < 400 * (size_t)COUNT);
}

// Small and big blocks share the quarantine's 16 MiB.
static void freed_blocks_of_both_kinds(void) {
  for (size_t i = 0; i < 400; i++) {
    free(filled(200 * KiB));
    for (size_t j = 0; j < 200; j++) free(filled(1000));
  }
  CHECK(resident() < 32 * MiB);
}

static pthread_barrier_t asleep;

static void *fall_asleep(void) {
  pthread_barrier_wait(&asleep);
  pause();
  return NULL;
}

// It takes other threads a few visits, some milliseconds apart.
static void work_until_resident_is_below(size_t bytes) {
  for (int round = 0; resident() >= bytes; round++) {
    CHECK(round < 3000);
    for (size_t i = 0; i < 200; i++) free(filled(1 + i * 37));
    usleep(10000);
  }
}

static char *batch[120000];

static void *produce(void *unused) {
  (void)unused;
  for (size_t i = 0; i < COUNT_OF(batch); i++) batch[i] = filled(1000);
  return fall_asleep();
}

static void sleeping_owner(void) {
  pthread_barrier_init(&asleep, NULL, 2);
  start(produce, NULL);
  pthread_barrier_wait(&asleep);
  for (size_t i = 0; i < COUNT_OF(batch); i++) check_and_free(batch[i], 1000);
  work_until_resident_is_below(60 * MiB);
}

static void *serve(void *unused) {
  (void)unused;
  for (size_t i = 0; i < 300; i++) free(filled(1 + i * 37 % 9000));
  return fall_asleep();
}

static void idle_threads(void) {
  enum { THREADS = 200 };
  pthread_barrier_init(&asleep, NULL, THREADS + 1);
  for (int i = 0; i < THREADS; i++) start(serve, NULL);
  pthread_barrier_wait(&asleep);
  work_until_resident_is_below(40 * MiB + THREADS * 200 * KiB);
}

static char *held[200][8];

static void *hold_a_little(void *number) {
  for (size_t i = 0; i < COUNT_OF(*held); i++) held[(size_t)number][i] = filled((size_t)24 << i);
  return fall_asleep();
}

// They share pages.
static void threads_that_hold_little(void) {
  pthread_barrier_init(&asleep, NULL, COUNT_OF(held) + 1);
  for (size_t i = 0; i < COUNT_OF(held); i++) start(hold_a_little, (void *)i);
  pthread_barrier_wait(&asleep);
  size_t neighbours = 0;
  for (size_t i = 0; i < COUNT_OF(held); i++) {
    bool has_one = false;
    for (size_t j = 0; j < i; j++)
      has_one |= (uintptr_t)held[i][0] / (64 * KiB) == (uintptr_t)held[j][0] / (64 * KiB);
    neighbours += has_one;
  }
  CHECK(neighbours > COUNT_OF(held) / 4);
  for (size_t i = 0; i < COUNT_OF(held); i++)
    for (size_t j = 0; j < COUNT_OF(*held); j++) check_and_free(held[i][j], (size_t)24 << j);
}

// A few are kept, and those may not keep much more than they need.
static void big_buffers_of_any_size(void) {
  enum { ROUNDS = 20000, KEPT = 200, SIZE = 600000 };
  static char *kept[KEPT];
  for (size_t i = 0; i < ROUNDS; i++) {
    free(memset(malloc(SIZE + i * 7919 * 4096 % (16 * MiB)), 1, 100));
    if (i % (ROUNDS / KEPT) == 0) kept[i / (ROUNDS / KEPT)] = filled(SIZE);
  }
  struct mallinfo2 figures = mallinfo2();
  CHECK(figures.hblkhd + figures.arena < (size_t)KEPT * SIZE + 300 * MiB);
  for (size_t i = 0; i < KEPT; i++) check_and_free(kept[i], SIZE);
}

// Each has a mapping of its own, which is used again.
static void very_big_buffers_come_and_go(void) {
  enum { ROUNDS = 3000 };
  const size_t size = 40 * MiB;
  for (size_t i = 0; i < ROUNDS; i++) {
    char *block = i % 3 ? malloc(size) : calloc(1, size);
    CHECK(block && (i % 3 || (block[0] | block[size / 2] | block[size - 1]) == 0));
    block[0] = block[size / 2] = block[size - 1] = 1;
    free(block);
  }
  CHECK(peak_resident() < 32 * MiB);
}

// Each thread sleeps for about as long as it takes others to borrow its heaps.
static void *doze(void *number) {
  for (unsigned round = 0; round < 12; round++) {
    char *kept = filled(300);
    churn(60);
    usleep((round * 7 + (unsigned)(uintptr_t)number * 13) % 30 * 5000);
    check_and_free(kept, 300);
  }
  return NULL;
}

static void threads_that_wake_again(void) {
  pthread_t threads[16];
  for (size_t i = 0; i < COUNT_OF(threads); i++) threads[i] = start(doze, (void *)i);
  for (size_t i = 0; i < COUNT_OF(threads); i++)
    for (; pthread_tryjoin_np(threads[i], NULL) != 0; usleep(2000)) churn(100);
}

SCENARIOS(SCENARIO(untouched_buffers), SCENARIO(rising_sizes), SCENARIO(rising_sizes_of_zeros),
          SCENARIO(grow_by_element), SCENARIO(freed_blocks_of_both_kinds), SCENARIO(sleeping_owner),
          SCENARIO(idle_threads), SCENARIO(threads_that_hold_little),
          SCENARIO(big_buffers_of_any_size), SCENARIO(very_big_buffers_come_and_go),
          SCENARIO(threads_that_wake_again))
// NOLINTEND(clang-analyzer-unix.Malloc)
