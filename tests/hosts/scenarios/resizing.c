// realloc keeps contents, and its cost follows what the program has touched.
#include "host.h"

// NOLINTBEGIN(clang-analyzer-unix.Malloc): blocks are held until the end.
static char *resized(char *block, size_t size) {
  CHECK(block = realloc(block, size));
  return block;
}

static char byte_at(size_t offset) { return (char)(1 + offset % 251); }

static void up_and_down_in_small_steps(void) {
  enum { STEP = 13, LARGEST = 700000 };
  char *block = NULL;
  size_t size = 0;
  for (; size < LARGEST; size += STEP) {
    block = resized(block, size + STEP);
    for (size_t at = size; at < size + STEP; at++) block[at] = byte_at(at);
  }
  for (; size > STEP; size -= STEP) {
    block = resized(block, size - STEP);
    for (size_t at = size - STEP - STEP; at < size - STEP; at++) CHECK(block[at] == byte_at(at));
  }
  free(block);
}

// The new place has been used before, so what is not copied has to be cleared.
static void zeros_survive_a_move(void) {
  for (size_t size = 300 * KiB; size < 20 * MiB; size = size * 3 + 5) {
    for (int i = 0; i < 20; i++) free(filled(2 * size + 1));
    char *block = calloc(1, size);
    CHECK(block);
    for (size_t at = 7; at < size; at += at / 2) block[at] = 1;
    block = resized(block, 2 * size + 1);
    for (size_t at = 0, written = 7; at < size; at++) {
      CHECK(block[at] == (at == written));
      if (at == written) written += at / 2;
    }
    free(block);
  }
}

static void untouched_pages_stay_so(void) {
  char *block = NULL;
  for (size_t size = MiB; size <= 200 * MiB; size += MiB) {
    block = resized(block, size);
    block[size - 1] = 1;
  }
  for (size_t size = MiB; size <= 200 * MiB; size += MiB) CHECK(block[size - 1] == 1);
  CHECK(status_field("VmHWM:") * KiB < 40 * MiB);
}

static void back_and_forth(void) {
  char *block = NULL;
  size_t moves = 0;
  for (size_t i = 0; i < 4000; i++) {
    uintptr_t before = (uintptr_t)block;
    block = resized(block, i % 2 ? 4 * MiB : MiB);
    moves += (uintptr_t)block != before;
  }
  CHECK(moves < 40);
}

SCENARIOS(SCENARIO(up_and_down_in_small_steps), SCENARIO(zeros_survive_a_move),
          SCENARIO(untouched_pages_stay_so), SCENARIO(back_and_forth))
// NOLINTEND(clang-analyzer-unix.Malloc)
