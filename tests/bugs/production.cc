// What secure mode has to explain, estimate or keep to itself.
#include "../hosts/scenarios/host.h"

#include <malloc.h>
#include <set>

// NOLINTBEGIN(clang-analyzer-*): the bugs are the point.
enum { SIZE = 100, MANY = 5000 };
static volatile char sink;

static char *copy_name() { return strdup("seventeen letters"); }
static char *make_array() { return new char[SIZE]; }
static char *make_victim() { return static_cast<char *>(malloc(SIZE)); }

// Late, so that the call is one that the fast path knows.
static void free_a_copy_twice() {
  for (int i = 0; i < MANY; i++) {
    char *name = copy_name();
    free(name);
    if (i == MANY - 1) free(name);
  }
}

static void overflow_an_array() {
  for (int i = 0; i < MANY; i++) {
    char *array = make_array();
    if (i == MANY - 1) array[SIZE] = 0;
    delete[] array;
  }
}

static void write_to_the_middle_after_free() {
  char *block = make_victim();
  free(block);
  block[SIZE / 2] = 0;
  for (int i = 0; i < MANY; i++) sink = static_cast<char>(!malloc(SIZE));
}

// A block that stays keeps the page, whose poison is cut short and then restored.
static void write_after_a_rush() {
  sink = static_cast<char>(!malloc(1000));
  for (int i = 0; i < 600000; i++) free(malloc(1000));
  malloc_trim(0);
  char *block = static_cast<char *>(malloc(1000));
  free(block);
  block[500] = 0;
  for (int i = 0; i < MANY; i++) sink = static_cast<char>(!malloc(1000));
}

static void read_after_free() {
  char *block = make_victim();
  free(block);
  sink = block[0];
}

// Blocks of 100 and of 111 bytes share slots, so the longer covers where the shorter's canary was.
static void look_for_a_canary() {
  static char *blocks[MANY];
  std::set<uint64_t> canaries;
  for (char *&block : blocks)
    canaries.insert(*reinterpret_cast<uint64_t *>((block = make_victim()) + SIZE));
  for (size_t i = 0; i < MANY; i += 2) free(blocks[i]);
  for (size_t i = 0; i < MANY; i += 2) {
    char *block = static_cast<char *>(malloc(111));
    // Any five bytes of one: they come by chance less than once in 10^9 runs.
    for (uint64_t canary : canaries)
      for (size_t at = 0; at + 5 <= sizeof canary; at++)
        CHECK(!memmem(block, 111, reinterpret_cast<char *>(&canary) + at, 5));
  }
}

static void *small_records() { return malloc(50); }
static void *medium_records() { return malloc(5000); }

static void hold_fifty_megabytes_twice() {
  for (int i = 0; i < 1000000; i++) {
    sink = static_cast<char>(!small_records());
    free(malloc(static_cast<size_t>(i) % 200));
    if (i % 100 == 0) sink = static_cast<char>(!medium_records());
  }
}

SCENARIOS(SCENARIO(free_a_copy_twice), SCENARIO(overflow_an_array),
          SCENARIO(write_to_the_middle_after_free), SCENARIO(write_after_a_rush),
          SCENARIO(read_after_free), SCENARIO(look_for_a_canary),
          SCENARIO(hold_fifty_megabytes_twice))
// NOLINTEND(clang-analyzer-*)
