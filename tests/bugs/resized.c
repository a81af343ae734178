// Bugs on a block that realloc has been changing in small steps, and so on its fast paths.
#include "../hosts/scenarios/host.h"

// NOLINTBEGIN(clang-analyzer-*): the bugs are the point.
enum { STEPS = 300, STEP = 8 };
static size_t size;

static char *take_step(char *block, size_t to) { return realloc(block, size = to); }

// The bug comes after the last step but one.
static void resize(long step, void (*bug)(char *block)) {
  size_t first = strtoul(getenv("FIRST_SIZE"), NULL, 10);
  char *block = NULL;
  for (long i = 0; i <= STEPS; i++) {
    if (i == STEPS) bug(block);
    block = take_step(block, first + (size_t)(i * step));
  }
  _exit(0);
}

static void write_after(char *block) { block[size] = 0; }
static void write_before(char *block) { block[-1] = 0; }

static void release(char *block) { free(block); }

static void overflow_while_growing(void) { resize(STEP, write_after); }
static void overflow_while_shrinking(void) { resize(-STEP, write_after); }
static void overflow_while_staying(void) { resize(0, write_after); }
static void underflow_while_growing(void) { resize(STEP, write_before); }
static void free_while_growing(void) { resize(STEP, release); }

SCENARIOS(SCENARIO(overflow_while_growing), SCENARIO(overflow_while_shrinking),
          SCENARIO(overflow_while_staying), SCENARIO(underflow_while_growing),
          SCENARIO(free_while_growing))
// NOLINTEND(clang-analyzer-*)
