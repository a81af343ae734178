// Correct uses of heapward.h's arenas.
#include "cases.h"
#include "heapward.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define ARENA_BYTES (32 * MiB)

static char *memory;

static bool is_inside(const void *block) { return (size_t)((char *)block - memory) < ARENA_BYTES; }

static hw_arena *adopt(int sharing, unsigned flags) {
  memory = mmap(NULL, ARENA_BYTES, PROT_READ | PROT_WRITE, sharing | MAP_ANONYMOUS, -1, 0);
  if (!(flags & HW_ARENA_ZEROED)) memset(memory, 0x55, ARENA_BYTES);
  hw_arena *arena = hw_arena_adopt(memory, ARENA_BYTES, flags);
  CHECK(arena != NULL);
  return arena;
}

static size_t exhaust(hw_heap *heap, size_t size) {
  size_t total = 0;
  for (void *block; (block = hw_heap_malloc(heap, size)); total += size) CHECK(is_inside(block));
  CHECK(errno == ENOMEM);
  return total;
}

static void check_malloc_keeps_out(void) {
  for (size_t i = 0; i < 700; i++) CHECK(!is_inside(malloc(sizes[i % 7])));
}

CASE(heap_stays_in_its_arena) {
  hw_arena *arena = adopt(MAP_PRIVATE, HW_ARENA_EXCLUSIVE | HW_ARENA_ZEROED);
  check_malloc_keeps_out();
  for (size_t i = 3; i < 8; i++) {
    hw_heap *heap = hw_heap_create_in(arena);
    CHECK(exhaust(heap, sizes[i]) >= ARENA_BYTES / 3);
    hw_heap_destroy(heap);
  }
}

CASE(calloc_clears_shared_memory) {
  hw_heap *heap = hw_heap_create_in(adopt(MAP_SHARED, HW_ARENA_EXCLUSIVE));
  for (size_t i = 0; i < 16; i++) {
    size_t size = sizes[i % 8];
    void *block = hw_heap_calloc(heap, 1, size);
    CHECK(is_inside(block) && is_filled(block, 0, size));
    free(memset(block, 1, size));
    hw_collect(true);
  }
}

CASE(open_arena_serves_malloc) {
  adopt(MAP_PRIVATE, HW_ARENA_ZEROED);
  CHECK(is_inside(malloc(3 * MiB)));
  for (int i = 0; i < 20; i++) CHECK(malloc(3 * MiB) != NULL);
}

static bool find(void *block, size_t size, void *wanted) {
  (void)size;
  return block != wanted;
}

static void *allocate_in_arena(void *arena) {
  char *block = hw_heap_malloc(hw_heap_create_in(arena), 24);
  CHECK(is_inside(block));
  return strcpy(block, "kept");
}

CASE(arena_stays_exclusive_after_its_heaps) {
  hw_arena *arena = adopt(MAP_PRIVATE, HW_ARENA_EXCLUSIVE | HW_ARENA_ZEROED);
  char *blocks[40];
  for (size_t i = 0; i < COUNT_OF(blocks); i++) blocks[i] = in_thread(allocate_in_arena, arena);
  hw_heap *heap = hw_heap_create_in(arena);
  void *block = hw_heap_malloc(heap, 24);
  hw_heap_delete(heap);
  CHECK(hw_heap_contains(NULL, block) && !hw_heap_visit(NULL, find, block));
  check_malloc_keeps_out();
  heap = hw_heap_create_in(arena);
  exhaust(heap, 5000);
  hw_heap_destroy(heap);
  for (size_t i = 0; i < COUNT_OF(blocks); i++) {
    CHECK(strcmp(blocks[i], "kept") == 0);
    free(blocks[i]);
  }
}

static void *free_block(void *block) {
  free(block);
  return NULL;
}

CASE(both_sides_of_a_fork_keep_the_heap) {
  hw_heap *heap = hw_heap_create_in(adopt(MAP_PRIVATE, HW_ARENA_EXCLUSIVE | HW_ARENA_ZEROED));
  in_thread(free_block, hw_heap_malloc(heap, 200 * KiB));
  pid_t child = fork();
  CHECK(exhaust(heap, 5000) > 0);
  hw_heap_destroy(heap);
  CHECK(hw_verify() == 0);
  int status = 0;
  CHECK(child == 0 || (waitpid(child, &status, 0) == child && status == 0));
}

CASE(reserved_arenas) {
  for (unsigned pages = 0; pages <= HW_ARENA_HUGE_PAGES; pages += HW_ARENA_HUGE_PAGES) {
    hw_heap *heap = hw_heap_create_in(hw_arena_reserve(8 * MiB, HW_ARENA_EXCLUSIVE | pages));
    CHECK(is_filled(hw_heap_calloc(heap, 5, MiB), 0, 5 * MiB) && hw_heap_malloc(heap, 10));
    CHECK(!hw_heap_malloc(heap, 5 * MiB));
  }
  hw_arena *vast = hw_arena_reserve(8192 * MiB, HW_ARENA_EXCLUSIVE);
  // A strict overcommit policy may refuse it.
  CHECK(!vast || hw_heap_malloc(hw_heap_create_in(vast), 5000 * MiB));
}

CASE(bad_arenas_are_refused) {
  CHECK(!hw_arena_reserve(0, 0) && errno == EINVAL);
  CHECK(!hw_arena_reserve(SIZE_MAX, 0) && errno == ENOMEM);
  CHECK(!hw_arena_reserve(MiB, 1U << 20) && errno == EINVAL);
  CHECK(!hw_heap_create_in(NULL) && errno == EINVAL);
  CHECK(!hw_heap_create_in((hw_arena *)&memory) && errno == EINVAL);
  CHECK(!hw_arena_adopt(malloc(8 * MiB), 8 * MiB, 0) && errno == EEXIST);
  adopt(MAP_PRIVATE, HW_ARENA_ZEROED);
  CHECK(!hw_arena_adopt(memory, ARENA_BYTES, 0) && errno == EEXIST);
  char *closed = mmap(NULL, 4 * MiB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  CHECK(!hw_arena_adopt(closed, 1000, 0) && errno == EINVAL);
  CHECK(!hw_arena_adopt(closed, SIZE_MAX, 0) && errno == EINVAL);
  CHECK(!hw_arena_adopt(closed, 4 * MiB, 0) && errno == EFAULT);
}

int main(int count, char **arguments) { return run_case(count > 1 ? arguments[1] : NULL); }
