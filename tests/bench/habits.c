// Ordinary habits of correct programs, each of which some allocator handles badly.
#include "common.h"

#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

// Keeps the compiler from dropping a block that nothing reads.
static char *volatile sink;

static void short_lived_blocks(size_t count) {
  for (size_t i = 0; i < count; i++) {
    sink = checked(malloc(1 + i * 37 % 9000));
    sink[0] = 1;
    free(sink);
  }
}

static void grow_by_element(void) {
  long *array = NULL;
  for (size_t count = 1, most = scaled(3000000); count <= most; count++) {
    array = checked(realloc(array, count * sizeof *array));
    array[count - 1] = 1;
  }
  free(array);
}

static void shrink_by_element(void) {
  size_t count = scaled(3000000);
  long *array = memset(checked(malloc(count * sizeof *array)), 1, count * sizeof *array);
  while (--count > 0) array = checked(realloc(array, count * sizeof *array));
  free(array);
}

static void double_and_fill(void) {
  char *buffer = NULL;
  for (size_t filled = 0, size = 16; size <= scaled(512) * MIB; filled = size, size *= 2) {
    buffer = checked(realloc(buffer, size));
    memset(buffer + filled, 1, size - filled);
  }
  sink = buffer;
  free(sink);
}

static void grow_untouched(void) {
  for (size_t size = MIB; size <= scaled(1000) * MIB; size += MIB) {
    sink = checked(realloc(sink, size));
    sink[size - 1] = 1;
  }
}

// Of 4 KiB to 4 MiB, for a short message each.
static void scratch_buffers(void) {
  uint64_t seed = 1;
  for (size_t i = scaled(1000000); i > 0; i--) {
    sink = memset(checked(malloc(random_size(&seed, 4 * KIB, 10))), 1, 200);
    free(sink);
  }
}

static void untouched_buffers(void) {
  for (size_t i = scaled(10000); i > 0; i--) sink = checked(malloc(200000));
}

static void rising_sizes(void) {
  for (size_t size = 1, most = scaled(40000000); size < most; size += 400) {
    sink = checked(malloc(size));
    free(sink);
  }
}

static void replace_big_buffers(void) {
  enum { BUFFERS = 20 };
  static char *buffers[BUFFERS];
  uint64_t seed = 1;
  for (size_t i = scaled(500); i > 0; i--) {
    size_t size = 5 * MIB + random_below(&seed, 20 * MIB);
    char *buffer = memset(checked(malloc(size)), 1, size);
    char **slot = &buffers[random_below(&seed, BUFFERS)];
    free(*slot);
    *slot = buffer;
  }
  free_all(buffers, BUFFERS);
}

static pthread_barrier_t all_asleep;

static void *fall_asleep(void) {
  pthread_barrier_wait(&all_asleep);
  pause();
  return NULL;
}

// Returns once each has called fall_asleep.
static void start_sleepers(size_t count, void *(*work)(void *)) {
  pthread_attr_t small;
  pthread_attr_init(&small);
  pthread_attr_setstacksize(&small, 128 * KIB);
  pthread_barrier_init(&all_asleep, NULL, (unsigned)count + 1);
  for (pthread_t thread; count > 0; count--)
    if (pthread_create(&thread, &small, work, NULL)) errx(1, "cannot start a thread");
  pthread_barrier_wait(&all_asleep);
}

static void *serve_connection(void *unused) {
  (void)unused;
  for (size_t i = 0; i < 300; i++) {
    char *volatile block = checked(malloc(1 + i * 37 % 9000));
    block[0] = 1;
    free(block);
  }
  return fall_asleep();
}

static void thousand_threads(void) { start_sleepers(scaled(1000), serve_connection); }

enum { BATCH_BLOCKS = 300000, BATCH_BLOCK_BYTES = 1000 };
static char *batch[BATCH_BLOCKS];

static size_t batch_count(void) { return percent < 100 ? scaled(BATCH_BLOCKS) : BATCH_BLOCKS; }

static void *produce_batch(void *unused) {
  (void)unused;
  for (size_t i = 0; i < batch_count(); i++)
    batch[i] = memset(checked(malloc(BATCH_BLOCK_BYTES)), 1, BATCH_BLOCK_BYTES);
  return fall_asleep();
}

// Prints the resident MiB at the end, which matter here more than the peak.
static void sleeping_owner(void) {
  start_sleepers(1, produce_batch);
  free_all(batch, batch_count());
  for (int i = 0; i < 25; i++) {
    short_lived_blocks(1000);
    usleep(100000);
  }
  char text[100], *resident;
  FILE *file = fopen("/proc/self/statm", "re");
  if (!file || !fgets(text, sizeof text, file) || !(resident = strchr(text, ' '))) err(1, "statm");
  printf("%f\n", strtod(resident, NULL) * getpagesize() / MIB);
  fclose(file);
}

static void many_forks(void) {
  for (size_t i = 0; i < 30000; i++) sink = checked(malloc(1 + i % 300));
  for (size_t i = scaled(1000); i > 0; i--) {
    if (fork() == 0) {
      short_lived_blocks(10);
      _exit(0);
    }
    if (wait(NULL) < 0) err(1, "fork");
  }
}

int main(int argc, char **argv) {
  static const struct benchmark habits[] = {
      {"grow-by-element", grow_by_element},
      {"shrink-by-element", shrink_by_element},
      {"double-and-fill", double_and_fill},
      {"grow-untouched", grow_untouched},
      {"scratch-buffers", scratch_buffers},
      {"untouched-buffers", untouched_buffers},
      {"rising-sizes", rising_sizes},
      {"replace-big-buffers", replace_big_buffers},
      {"thousand-threads", thousand_threads},
      {"sleeping-owner", sleeping_owner},
      {"many-forks", many_forks},
      {NULL, NULL},
  };
  return run_named(habits, argc, argv);
}
