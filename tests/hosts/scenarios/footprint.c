// Memory stays bounded, and goes back.
#include "host.h"

// Room for the quarantine, and for memory that waits to be purged.
#define SLACK (56 * MiB)

static void *leave_a_block(void *unused) {
  (void)unused;
  churn(10);
  return filled(200);
}

static void short_threads(void) {
  static char *left[3000];
  for (size_t i = 0; i < COUNT_OF(left); i += 4) {
    pthread_t threads[4];
    for (size_t j = 0; j < COUNT_OF(threads); j++) threads[j] = start(leave_a_block, NULL);
    for (size_t j = 0; j < COUNT_OF(threads); j++) left[i + j] = join(threads[j]);
  }
  CHECK(resident() < SLACK);
  for (size_t i = 0; i < COUNT_OF(left); i++) check_and_free(left[i], 200);
}

enum { BATCH = 100, BATCHES = 300 };
static int ends[2];

static size_t size_at(size_t i) { return 1 + i * 331 % (16 * KiB); }

static void *produce(void *unused) {
  for (size_t batch = 0; batch < BATCHES; batch++) {
    char *blocks[BATCH];
    for (size_t i = 0; i < BATCH; i++) blocks[i] = filled(size_at(i));
    CHECK(write(ends[1], blocks, sizeof blocks) == sizeof blocks);
  }
  return unused;
}

static void producer_and_consumer(void) {
  CHECK(pipe(ends) == 0 && fcntl(ends[0], F_SETPIPE_SZ, 1) > 0);
  pthread_t producer = start(produce, NULL);
  for (size_t batch = 0; batch < BATCHES; batch++) {
    char *blocks[BATCH];
    CHECK(read(ends[0], blocks, sizeof blocks) == sizeof blocks);
    for (size_t i = 0; i < BATCH; i++) check_and_free(blocks[i], size_at(i));
  }
  join(producer);
  CHECK(status_field("VmHWM:") * KiB < SLACK);
}

static char *peak[20000];

static void *climb(void *unused) {
  for (size_t i = 0; i < COUNT_OF(peak); i++) peak[i] = filled(size_at(i));
  CHECK(resident() > 140 * MiB);
  return unused;
}

static void descend(void) {
  for (size_t i = 0; i < COUNT_OF(peak); i++) check_and_free(peak[i], size_at(i));
}

static void check_returned(void) { CHECK(resident() < SLACK); }

static void returned_after_a_peak(void) {
  climb(NULL);
  descend();
  check_returned();
}

static void returned_from_an_exited_thread(void) {
  join(start(climb, NULL));
  descend();
  check_returned();
}

static void *climb_and_descend(void *unused) {
  climb(NULL);
  descend();
  return unused;
}

static void returned_by_an_exited_thread(void) {
  join(start(climb_and_descend, NULL));
  check_returned();
}

// Of the shared mappings, which is to say the statistics region.
static size_t shared_bytes_in_core(void) {
  FILE *file = fopen("/proc/self/smaps", "re");
  CHECK(file);
  size_t total = 0, size = 0;
  for (char line[4 * KiB]; fgets(line, sizeof line, file);) {
    if (strncmp(line, "Size:", 5) == 0) size = strtoul(line + 5, NULL, 10) * KiB;
    if (strncmp(line, "VmFlags:", 8) == 0 && strstr(line, " sh") && !strstr(line, " dd"))
      total += size;
  }
  CHECK(fclose(file) == 0);
  return total;
}

static void core_of_a_late_child_that_lasts(void) {
  enum { FORKS = 20 };
  for (int i = 1; i <= FORKS; i++) {
    pid_t child = fork();
    for (int round = 0; child == 0 && i == FORKS && shared_bytes_in_core() > 8 * MiB; round++) {
      CHECK(round < 3000);
      churn(200);
      usleep(10000);
    }
    if (child == 0) _exit(0);
    CHECK(status_of(child) == 0);
  }
}

SCENARIOS(SCENARIO(core_of_a_late_child_that_lasts), SCENARIO(short_threads),
          SCENARIO(producer_and_consumer), SCENARIO(returned_after_a_peak),
          SCENARIO(returned_from_an_exited_thread), SCENARIO(returned_by_an_exited_thread))
