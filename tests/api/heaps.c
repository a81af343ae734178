// Correct uses of heapward.h's heaps.
#include "cases.h"
#include "heapward.h"

#include <errno.h>
#include <unistd.h>

static struct hw_stats stats(void) {
  struct hw_stats now;
  CHECK(hw_get_stats(&now, sizeof now) == sizeof now);
  return now;
}

struct sum {
  size_t blocks, bytes;
};

static bool add_block(void *block, size_t size, void *argument) {
  struct sum *sum = argument;
  CHECK(block != NULL);
  sum->blocks++;
  sum->bytes += size;
  return true;
}

static struct sum sum_of(const hw_heap *heap) {
  struct sum sum = {0};
  CHECK(hw_heap_visit(heap, add_block, &sum));
  return sum;
}

static struct sum fill(hw_heap *heap, void **one_of_each) {
  struct sum sum = {0};
  for (size_t i = 0; i < COUNT_OF(sizes); i++) {
    for (size_t n = sizes[i] < 2000 ? 700 : 3; n > 0; n--) {
      void *block = hw_heap_malloc(heap, sizes[i]);
      add_block(block, sizes[i], &sum);
      memset(block, 7, sizes[i] < MiB ? sizes[i] : 1);
      if (one_of_each) one_of_each[i] = block;
    }
  }
  return sum;
}

static void *free_block(void *block) {
  free(block);
  return NULL;
}

CASE(destroy_keeps_counts_exact) {
  in_thread(free_block, NULL);
  struct hw_stats before = stats();
  hw_heap *heap = hw_heap_create();
  void *blocks[COUNT_OF(sizes)];
  struct sum made = fill(heap, blocks);
  CHECK(stats().live_bytes == before.live_bytes + made.bytes);
  for (size_t i = 0; i < COUNT_OF(sizes); i += 2) in_thread(free_block, blocks[i]);
  for (size_t i = 1; i < COUNT_OF(sizes); i += 2) free(blocks[i]);
  hw_heap_destroy(heap);
  struct hw_stats after = stats();
  CHECK(after.live_blocks == before.live_blocks && after.live_bytes == before.live_bytes);
  CHECK(after.allocations == before.allocations + made.blocks);
  CHECK(after.frees == before.frees + made.blocks);
  CHECK(hw_verify() == 0);
}

CASE(delete_moves_blocks_to_the_thread) {
  hw_heap *heap = hw_heap_create(), *other = hw_heap_create();
  void *blocks[COUNT_OF(sizes)];
  struct sum before = sum_of(NULL), made = fill(heap, blocks), seen = sum_of(heap);
  CHECK(seen.blocks == made.blocks && seen.bytes == made.bytes);
  for (size_t i = 0; i < COUNT_OF(sizes); i++) {
    CHECK(hw_heap_contains(heap, (char *)blocks[i] + sizes[i] / 2));
    CHECK(!hw_heap_contains(NULL, blocks[i]) && !hw_heap_contains(other, blocks[i]));
  }
  CHECK(!hw_heap_contains(heap, &heap) && !hw_heap_contains(heap, NULL));
  hw_heap_delete(heap);
  fill(other, NULL);
  hw_heap_destroy(other);
  CHECK(sum_of(NULL).bytes == before.bytes + made.bytes);
  for (size_t i = 0; i < COUNT_OF(sizes); i++) {
    CHECK(hw_heap_contains(NULL, blocks[i]) && is_filled(blocks[i], 7, sizes[i] > 0));
    free(blocks[i]);
    CHECK(!hw_heap_contains(NULL, blocks[i]));
  }
}

CASE(default_heap_serves_malloc) {
  hw_heap *own = hw_heap_get_default(), *heap = hw_heap_create();
  CHECK(hw_heap_set_default(heap) == own && hw_heap_get_default() == heap);
  for (size_t i = 0; i < COUNT_OF(sizes); i++) CHECK(hw_heap_contains(heap, malloc(sizes[i])));
  CHECK(hw_heap_contains(own, hw_heap_malloc(NULL, 8)));
  hw_heap_destroy(heap);
  CHECK(hw_heap_get_default() == own);
  void *kept = malloc(8);
  hw_heap_destroy(own);
  hw_heap_delete(NULL);
  CHECK(hw_heap_contains(own, kept));
}

CASE(allocation_forms) {
  hw_heap *heap = hw_heap_create();
  CHECK(is_filled(hw_heap_calloc(heap, 30, 100), 0, 3000));
  CHECK(!hw_heap_calloc(heap, SIZE_MAX / 2, 3) && errno == ENOMEM);
  CHECK(!hw_heap_aligned_alloc(heap, 24, 8) && errno == EINVAL);
  CHECK(!hw_heap_malloc(heap, SIZE_MAX) && errno == ENOMEM);
  for (size_t alignment = 1; alignment <= 4 * MiB; alignment *= 4)
    CHECK(is_aligned(hw_heap_aligned_alloc(heap, alignment, 100), 0, alignment));
  char *moved = hw_heap_realloc(heap, strdup("text"), 6);
  CHECK(hw_heap_contains(heap, moved) && strcmp(moved, "text") == 0);
  CHECK(hw_heap_contains(heap, hw_heap_realloc(heap, moved, 0)));
  hw_heap_destroy(heap);
}

static bool replace_block(void *block, size_t size, void *argument) {
  free(block);
  CHECK(hw_heap_malloc(argument, size) != NULL);
  return true;
}

static bool destroy_heap(void *block, size_t size, void *heap) {
  (void)block, (void)size;
  hw_heap_destroy(heap);
  return true;
}

static bool stop(void *block, size_t size, void *sum) { return !add_block(block, size, sum); }

CASE(visitor_may_do_anything) {
  hw_heap *heap = hw_heap_create(), *copy = hw_heap_create();
  struct sum made = fill(heap, NULL), first = {0};
  for (int i = 0; i < 100; i++) add_block(hw_heap_malloc(heap, 70000), 70000, &made);
  CHECK(!hw_heap_visit(heap, stop, &first) && first.blocks == 1);
  CHECK(hw_heap_visit(heap, replace_block, heap));
  CHECK(hw_heap_visit(heap, replace_block, copy));
  CHECK(sum_of(heap).blocks == 0 && sum_of(copy).bytes == made.bytes);
  CHECK(hw_heap_visit(copy, destroy_heap, copy));
}

CASE(short_lived_heaps_share_pages) {
  for (int i = 0; i < 4000; i++) {
    hw_heap *heap = hw_heap_create();
    void *block = hw_heap_malloc(heap, 24);
    CHECK(sum_of(heap).blocks == 1);
    if (i % 2) free(block);
    (i % 2 ? hw_heap_delete : hw_heap_destroy)(heap);
  }
  CHECK(stats().active_bytes < 64 * MiB && stats().metadata_bytes < 8 * MiB);
}

static void *leave_heap_behind(void *blocks) {
  fill(hw_heap_create(), blocks);
  return hw_heap_malloc(NULL, 3 * MiB);
}

static void *own_heap_lacks(void *block) {
  CHECK(!hw_heap_contains(NULL, block));
  return NULL;
}

CASE(blocks_outlive_their_thread) {
  void *blocks[COUNT_OF(sizes)];
  in_thread(own_heap_lacks, in_thread(leave_heap_behind, blocks));
  hw_heap *heap = hw_heap_create();
  fill(heap, NULL);
  hw_heap_destroy(heap);
  for (size_t i = 0; i < COUNT_OF(sizes); i++) free(blocks[i]);
}

static void destroy_at_exit(void *heap) { hw_heap_destroy(heap); }

static void *keep_heap_in_key(void *key) {
  hw_heap *heap = hw_heap_create();
  pthread_setspecific(*(pthread_key_t *)key, heap);
  return hw_heap_malloc(heap, 100);
}

CASE(key_destructor_may_destroy) {
  pthread_key_t key;
  pthread_key_create(&key, destroy_at_exit);
  struct hw_block block = {0};
  hw_find_block(in_thread(keep_heap_in_key, &key), &block, sizeof block);
  CHECK(block.state != HW_BLOCK_LIVE);
}

static void *free_from_pipe(void *ends) {
  for (void *block; read(*(int *)ends, &block, sizeof block) == sizeof block;) free(block);
  return NULL;
}

CASE(delete_races_with_remote_frees) {
  int ends[2];
  pthread_t freer;
  CHECK(pipe(ends) == 0 && pthread_create(&freer, NULL, free_from_pipe, ends) == 0);
  size_t before = stats().live_blocks;
  for (size_t round = 0; round < 60; round++) {
    hw_heap *heap = hw_heap_create();
    void *blocks[40];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
      blocks[i] = hw_heap_malloc(heap, i == 7 ? MiB : sizes[(round + i / 20) % 6]);
    CHECK(write(ends[1], blocks, sizeof blocks) == sizeof blocks);
    sum_of(heap);
    hw_heap_delete(heap);
  }
  close(ends[1]);
  pthread_join(freer, NULL);
  CHECK(stats().live_blocks == before && hw_verify() == 0);
}

static unsigned long long last_beat, beats, forced;

static void count_beat(bool force, unsigned long long heartbeat, void *argument) {
  CHECK(argument == &beats && heartbeat > last_beat);
  last_beat = heartbeat;
  beats++;
  forced += force;
  free(malloc(5000));
}

CASE(deferred_free_has_a_heartbeat) {
  hw_set_deferred_free(count_beat, &beats);
  for (int i = 0; i < 10000; i++) free(malloc(32));
  CHECK(beats >= 2 && forced == 0);
  hw_collect(true);
  CHECK(forced == 1);
  hw_set_deferred_free(NULL, NULL);
  hw_collect(true);
  CHECK(forced == 1);
}

static void replace_default(bool force, unsigned long long heartbeat, void *argument) {
  (void)force, (void)heartbeat, (void)argument;
  hw_heap_destroy(hw_heap_get_default());
  hw_heap_set_default(hw_heap_create());
}

CASE(hook_may_destroy_the_heap_in_use) {
  hw_set_deferred_free(replace_default, NULL);
  for (size_t i = 0; i < 300; i++) free(memset(malloc(sizes[i % 8] + 1), 1, 1));
  hw_set_deferred_free(NULL, NULL);
  hw_heap_destroy(hw_heap_get_default());
  CHECK(hw_verify() == 0);
}

CASE(collect_returns_memory) {
  hw_heap *heap = hw_heap_create();
  for (int i = 0; i < 120; i++) memset(hw_heap_malloc(heap, 200 * KiB), 1, 200 * KiB);
  hw_heap_destroy(heap);
  hw_collect(true);
  CHECK(stats().dirty_bytes == 0);
}

int main(int count, char **arguments) { return run_case(count > 1 ? arguments[1] : NULL); }
