// Bad accesses by the program's own code, after traffic that might have used up the guards.
#include "../hosts/scenarios/host.h"

// NOLINTBEGIN(clang-analyzer-*,misc-no-recursion): the bugs are the point.
enum { SIZE = 48, MANY = 200000 };
static volatile char sink;

static char *xmalloc(size_t size) { return malloc(size); }
static char *wrapped_twice(size_t size) { return xmalloc(size); }
static char *make_victim(size_t size) { return wrapped_twice(size); }

static void traffic(size_t count) {
  for (size_t i = 0; i < count; i++) free(wrapped_twice(SIZE));
}

static void read_after_free(void) {
  char *block = make_victim(SIZE);
  free(block);
  sink = block[8];
}

static void behind_a_hot_wrapper(void) {
  traffic(MANY);
  read_after_free();
}

// Each path gives another stack.
static void branch_out(unsigned depth) {
  if (depth == 0) {
    traffic(1);
    return;
  }
  branch_out(depth - 1);
  branch_out(depth - 1);
  branch_out(depth - 1);
  branch_out(depth - 1);
}

static void after_recursion(void) {
  branch_out(9);
  read_after_free();
}

static void after_a_hoarder(void) {
  for (size_t i = 0; i < MANY; i++) sink = (char)!wrapped_twice(SIZE);
  read_after_free();
}

static void after_many_forks(void) {
  for (int i = 0; i < 40; i++) {
    pid_t child = fork();
    if (child == 0) _exit(0);
    status_of(child);
  }
  read_after_free();
}

static void long_after_free(void) {
  char *block = make_victim(SIZE);
  free(block);
  traffic(3 * MANY);
  sink = block[8];
}

static void after_realloc_by_nothing(void) {
  char *block = make_victim(SIZE);
  CHECK(realloc(block, SIZE));
  sink = block[8];
}

// One block in 32 is guarded for over 1000 of these reads: the odds of a miss are below 10^-13.
static void on_every_hundredth_pass(void) {
  for (size_t i = 1; i <= MANY; i++) {
    char *block = make_victim(SIZE);
    free(block);
    if (i > 1000 && i % 100 == 0) sink = block[8];
  }
}

static void a_row_too_far(void) {
  char *block = make_victim(SIZE);
  traffic(4);
  sink = block[20000];
}

static void stale_pointer_to_a_reused_address(void) {
  char *stale = make_victim(SIZE), *block = NULL;
  free(stale);
  for (size_t i = 0; block != stale; i++) {
    CHECK(i < MANY);
    free(block = malloc(SIZE));
  }
  free(stale);
}

// The first and the last word of each of its pages are zero.
static void write_to_a_freed_table_of_zeros(void) {
  char *block = memset(make_victim(40000), 0, 40000);
  for (size_t at = 0; at < 40000; at++) block[at] = (char)((uintptr_t)&block[at] % 4096 == 2000);
  free(block);
  block[20000] = 0;
}

enum { BUFFER = 20000 };

// Poisoning all of these would take far longer than there is time for.
static void hardly_use_buffers(void) {
  for (size_t i = 0; i < MANY; i++) free(memset(wrapped_twice(BUFFER), 1, 100));
}

static void write_to_a_hot_buffer_where_it_was_used(void) {
  for (size_t i = 0; i < MANY; i++) {
    char *block = memset(make_victim(BUFFER), 1, i < MANY - 1 ? 100 : 6000);
    free(block);
    if (i == MANY - 1) block[5000] = 0;
  }
}

static void write_to_a_rare_buffer_where_it_was_not(void) {
  hardly_use_buffers();
  for (size_t i = 0; i < 100; i++) {
    char *block = make_victim(BUFFER);
    free(block);
    if (i == 99) block[15000] = 1;
  }
}

SCENARIOS(SCENARIO(write_to_a_hot_buffer_where_it_was_used),
          SCENARIO(write_to_a_rare_buffer_where_it_was_not), SCENARIO(behind_a_hot_wrapper),
          SCENARIO(after_recursion), SCENARIO(after_a_hoarder), SCENARIO(after_many_forks),
          SCENARIO(long_after_free), SCENARIO(after_realloc_by_nothing),
          SCENARIO(on_every_hundredth_pass), SCENARIO(a_row_too_far),
          SCENARIO(stale_pointer_to_a_reused_address), SCENARIO(write_to_a_freed_table_of_zeros))
// NOLINTEND(clang-analyzer-*,misc-no-recursion)
