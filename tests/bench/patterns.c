// Programs that do little but allocate. Each does the same work in every run.
#include "common.h"

#include <semaphore.h>
#include <unistd.h>

// Bursts of small objects that die together, as the temporaries of a request do.
static void small_objects(void) {
  enum { BURSTS = 200000, LONGEST_BURST = 256 };
  char *burst[LONGEST_BURST];
  uint64_t seed = 1;
  for (size_t round = scaled(BURSTS); round > 0; round--) {
    size_t count = 1 + random_below(&seed, LONGEST_BURST);
    for (size_t i = 0; i < count; i++) burst[i] = new_block(8 + random_below(&seed, 120));
    free_all(burst, count);
  }
}

// Sizes up to 8 KiB, mostly small. Low slots are picked far more often, so lifetimes vary widely.
static void random_lifetimes(void) {
  enum { SLOT_BITS = 17, STEPS = 6000000 };
  static char *slots[1 << SLOT_BITS];
  uint64_t seed = 2;
  for (size_t step = 0, steps = scaled(STEPS); step < steps; step++) {
    char **slot = &slots[random_size(&seed, 1, SLOT_BITS)];
    free(*slot);
    *slot = new_block(random_size(&seed, 8, step % 8 ? 6 : 10));
  }
  free_all(slots, 1 << SLOT_BITS);
}

enum { BATCHES = 800, BATCH_BLOCKS = 4096, QUEUE_BATCHES = 16 };
static char *queue[QUEUE_BATCHES][BATCH_BLOCKS];
static sem_t filled_batches, empty_batches;

static void *produce_or_consume(void *number) {
  uint64_t seed = 3;
  for (size_t i = 0; i < scaled(BATCHES); i++) {
    char **batch = queue[i % QUEUE_BATCHES];
    if (*(size_t *)number == 0) {
      sem_wait(&empty_batches);
      for (int j = 0; j < BATCH_BLOCKS; j++) batch[j] = new_block(random_size(&seed, 16, 4));
      sem_post(&filled_batches);
    } else {
      sem_wait(&filled_batches);
      free_all(batch, BATCH_BLOCKS);
      sem_post(&empty_batches);
    }
  }
  return NULL;
}

// One thread allocates every block, and another frees it.
static void producer_and_consumer(void) {
  sem_init(&filled_batches, 0, 0);
  sem_init(&empty_batches, 0, QUEUE_BATCHES);
  in_threads(2, produce_or_consume);
}

enum { WORKERS = 4, BLOCKS_EACH = 20000 };
static char *handed_down[WORKERS][BLOCKS_EACH];
static size_t generation;

static void *inherit(void *number) {
  size_t worker = *(size_t *)number;
  churn(handed_down[worker], BLOCKS_EACH, 1, BLOCKS_EACH, generation * WORKERS + worker);
  return NULL;
}

// Short-lived threads free what their dead predecessors allocated.
static void handoff(void) {
  for (generation = 0; generation < scaled(80); generation++) in_threads(WORKERS, inherit);
  for (int i = 0; i < WORKERS; i++) free_all(handed_down[i], BLOCKS_EACH);
}

// Blocks of 64 KiB to 4 MiB, and now and then 16 to 64 MiB, written on every page.
static void large_blocks(void) {
  enum { SLOTS = 32, STEPS = 1000, HUGE_EVERY = 200 };
  static char *slots[SLOTS];
  size_t page = (size_t)getpagesize();
  uint64_t seed = 4;
  for (size_t step = 1; step <= scaled(STEPS); step++) {
    size_t size =
        step % HUGE_EVERY ? random_size(&seed, 64 * KIB, 6) : random_size(&seed, 16 * MIB, 2);
    char **slot = &slots[random_below(&seed, SLOTS)];
    free(*slot);
    *slot = new_block(size);
    for (size_t at = 0; at < size; at += page) (*slot)[at] = 1;
  }
  free_all(slots, SLOTS);
}

static void grow_together(size_t buffers, size_t final_size, size_t increment) {
  char **slots = checked(calloc(buffers, sizeof *slots));
  for (size_t size = increment; size <= final_size; size += increment) {
    for (size_t i = 0; i < buffers; i++) {
      slots[i] = checked(realloc(slots[i], size));
      memset(slots[i] + size - increment, 1, increment);
    }
  }
  free_all(slots, buffers);
  free(slots);
}

// Many strings that grow a few bytes at a time, some buffers, and one big array.
static void growing_realloc(void) {
  for (size_t round = 0; round < scaled(3); round++) {
    grow_together(4000, 2 * KIB, 24);
    grow_together(32, 256 * KIB, 2000);
    grow_together(1, 16 * MIB, MIB);
  }
}

enum { NEIGHBOURS = 2 };
static char *gifts[NEIGHBOURS];

static void *write_own_blocks(void *number) {
  free(gifts[*(size_t *)number]);
  for (size_t round = scaled(2000000); round > 0; round--) {
    volatile char *block = new_block(8);
    for (int write = 0; write < 100; write++) block[write % 8] = (char)write;
    free((void *)block);
  }
  return NULL;
}

// Threads start by freeing neighbouring blocks. If each gets its own back, they share a cache line.
static void false_sharing(void) {
  for (int i = 0; i < NEIGHBOURS; i++) gifts[i] = new_block(8);
  in_threads(NEIGHBOURS, write_own_blocks);
}

int main(int argc, char **argv) {
  static const struct benchmark patterns[] = {
      {"small", small_objects},
      {"random", random_lifetimes},
      {"producer", producer_and_consumer},
      {"handoff", handoff},
      {"large", large_blocks},
      {"realloc", growing_realloc},
      {"false-sharing", false_sharing},
      {NULL, NULL},
  };
  return run_named(patterns, argc, argv);
}
