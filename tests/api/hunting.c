// heapward.h's calls for hunting, and misuses of heaps. test_heapward_h.py reads what they print.
#include "cases.h"
#include "heapward.h"

#include <errno.h>
#include <execinfo.h>
#include <unistd.h>

static size_t size;

static char *make_block(hw_heap *heap) { return hw_heap_malloc(heap, size); }
static void end_heap(hw_heap *heap) { hw_heap_destroy(heap); }

CASE(overflow_then_destroy) {
  hw_heap *heap = hw_heap_create();
  make_block(heap)[size] = 0;
  end_heap(heap);
  _Exit(0);
}

static char *destroyed_block(void) {
  hw_heap *heap = hw_heap_create();
  char *block = make_block(heap);
  end_heap(heap);
  return block;
}

CASE(write_after_destroy) { destroyed_block()[0] = 0; }
CASE(free_after_destroy) { free(destroyed_block()); }

static void *allocate_from(void *heap) { return make_block(heap); }

static void *destroy(void *heap) {
  end_heap(heap);
  return NULL;
}

static void *create(void *unused) {
  (void)unused;
  return hw_heap_create();
}

CASE(allocate_in_other_thread) { CHECK(in_thread(allocate_from, hw_heap_create()) != NULL); }

CASE(destroy_in_other_thread) {
  hw_heap *heap = hw_heap_create();
  char *block = make_block(heap);
  in_thread(destroy, heap);
  CHECK(hw_heap_contains(heap, block));
}

CASE(destroy_twice) {
  hw_heap *heap = hw_heap_create();
  end_heap(heap);
  hw_heap *next = hw_heap_create();
  char *block = make_block(next);
  end_heap(heap);
  CHECK(hw_heap_contains(next, block));
}

CASE(heap_of_ended_thread) { CHECK(make_block(in_thread(create, NULL)) != NULL); }
CASE(wild_heap) { CHECK(make_block((hw_heap *)(uintptr_t)0x1234) != NULL); }

static void show_error(const struct hw_error *error, void *block) {
  CHECK(error->size == sizeof *error && error->block == block && error->block_size == size);
  CHECK(strstr(error->report, error->kind) && strstr(error->report, error->summary));
  dprintf(STDOUT_FILENO, "%s at %td\n", error->kind, (const char *)error->address - (char *)block);
}

CASE(verify_goes_on) {
  char *block = make_block(NULL), canary = block[size];
  hw_set_error_callback(show_error, block);
  CHECK(hw_verify() == 0);
  block[size] = 0;
  CHECK(hw_verify() == 1);
  hw_set_error_callback(NULL, NULL);
  CHECK(hw_verify() == 1);
  block[size] = canary;
  struct hw_stats stats;
  hw_get_stats(&stats, sizeof stats);
  CHECK(stats.errors == 2);
}

CASE(callback_comes_before_the_abort) {
  char *block = make_block(NULL);
  hw_set_error_callback(show_error, block);
  free(block + 1);
}

CASE(describe) {
  char *block = make_block(NULL);
  hw_describe(block + 3);
  hw_describe(block + size);
  free(block);
  hw_describe(block);
  hw_describe(&block);
  hw_describe(NULL);
}

CASE(find_block) {
  char *start = make_block(NULL);
  struct hw_block block;
  CHECK(!hw_find_block(&block, &block, sizeof block) && !hw_find_block(NULL, &block, sizeof block));
  CHECK(hw_find_block(start + size - 1, &block, sizeof block));
  CHECK(block.start == start && block.size == size && block.state == HW_BLOCK_LIVE);
  CHECK(block.free_stack == 0 && hw_get_stack(UINT32_MAX, NULL, 0) == 0);
  if (block.allocation_stack == 0) return;
  void *recorded[3], *here[2];
  CHECK(hw_get_stack(block.allocation_stack, recorded, 3) == 3 && backtrace(here, 2) == 2);
  CHECK(recorded[2] == here[1] && block.allocation_thread == (uint32_t)gettid());
  free(start);
  CHECK(hw_find_block(start, &block, sizeof block));
  CHECK(block.state == HW_BLOCK_QUARANTINED && block.free_stack != 0);
  puts("stacks");
}

CASE(structures_of_other_versions) {
  struct {
    struct hw_stats known;
    uint64_t later;
  } stats;
  memset(&stats, 0x55, sizeof stats);
  CHECK(hw_get_stats(&stats.known, sizeof(uint64_t)) == sizeof(uint64_t));
  CHECK(is_filled(&stats.known.live_bytes, 0x55, sizeof stats - sizeof(uint64_t)));
  CHECK(hw_get_stats(&stats.known, sizeof stats) == sizeof stats.known && stats.later == 0);
}

CASE(snapshot) {
  CHECK(hw_save_snapshot("missing/file") == -1 && errno == ENOENT);
  CHECK(hw_save_snapshot(NULL) == -1 && errno == EINVAL);
  struct hw_stats stats;
  make_block(NULL);
  hw_get_stats(&stats, sizeof stats);
  CHECK(hw_save_snapshot("saved") == 0);
  printf("%lu\n", stats.live_bytes);
}

static void *lose_blocks(void *unused) {
  for (int i = 0; i < 5; i++) make_block(NULL);
  return unused;
}

CASE(leaks_on_demand) {
  static char *kept;
  kept = make_block(hw_heap_create());
  CHECK(hw_check_leaks() == 0);
  in_thread(lose_blocks, NULL);
  printf("%zu\n", hw_check_leaks());
  free(kept);
}

static void stop_here(char *block) { (void)block; }

CASE(for_a_debugger) {
  char *block = make_block(NULL);
  block[size] = 0;
  stop_here(block);
  dprintf(STDOUT_FILENO, "went on\n");
  _Exit(0);
}

int main(int count, char **arguments) {
  size = count > 2 ? strtoul(arguments[2], NULL, 10) : 40;
  return run_case(count > 1 ? arguments[1] : NULL);
}
