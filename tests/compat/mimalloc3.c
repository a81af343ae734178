// What mimalloc has from version 3.4 on. Debian has no such header, so the functions are declared
// here. Each case holds on the real library too, but for those that begin with bug_ or heapward_.
#include "../api/cases.h"

#include <sys/mman.h>
#include <wchar.h>

typedef struct heap heap;
struct area {
  void *blocks;
  size_t reserved, committed, used, block_size, full_block_size;
};
typedef bool visitor(const heap *, const struct area *, void *, size_t, void *);
struct stats {
  size_t size, version;
  int64_t counts[544];
};

heap *mi_heap_new(void), *mi_heap_main(void), *mi_heap_of(const void *),
    *mi_heap_new_in_arena(void *);
heap *mi_heap_theap(heap *), *mi_theap_set_default(heap *), *mi_theap_get_default(void);
void mi_heap_delete(heap *), mi_heap_destroy(heap *), mi_free(void *), mi_ufree(void *, size_t *);
void *mi_malloc(size_t), *mi_heap_malloc(heap *, size_t), *mi_theap_zalloc(heap *, size_t);
void *mi_heap_realloc(heap *, void *, size_t), *mi_umalloc(size_t, size_t *);
void *mi_urealloc(void *, size_t, size_t *, size_t *);
bool mi_heap_contains(const heap *, const void *), mi_any_heap_contains(const void *);
bool mi_heap_visit_blocks(heap *, bool, visitor *, void *), mi_arena_contains(void *, const void *);
int mi_reserve_os_memory_ex(size_t, bool, bool, bool, void **), mi_version(void);
bool mi_manage_memory(void *, size_t, bool, bool, bool, int, bool,
                      bool (*)(bool, void *, size_t, bool *, void *), void *, void **);
void *mi_subproc_new(void), *mi_subproc_main(void), *mi_subproc_current(void);
void mi_subproc_add_current_thread(void *), mi_subproc_destroy(void *);
bool mi_subproc_visit_heaps(void *, bool (*)(heap *, void *), void *);
long mi_option_get(int);
size_t mi_option_get_size(int), mi_stats_get_bin_size(size_t), mi_usable_size(const void *);
void mi_option_set(int, long);
wchar_t *mi_wcsdup(const wchar_t *);
bool mi_stats_get(struct stats *);
char *mi_stats_get_json(size_t, char *), *mi_heap_stats_get_json(heap *, size_t, char *);

enum { THREADS = 4, EACH = 300 };

static heap *shared;
static void *blocks[THREADS][EACH];

static size_t size_at(size_t i) { return i < COUNT_OF(sizes) - 1 ? sizes[i] + 8 : 8 + i * i % 700; }

static void *fill(void *row) {
  for (size_t i = 0; i < EACH; i++) {
    void *block = memset(mi_heap_malloc(shared, 8), 7, 8);
    ((void **)row)[i] = mi_heap_realloc(shared, block, size_at(i));
  }
  return NULL;
}

static void fill_from_threads(void) {
  pthread_t threads[THREADS];
  shared = mi_heap_new();
  for (size_t i = 0; i < THREADS; i++) CHECK(!pthread_create(&threads[i], NULL, fill, blocks[i]));
  for (size_t i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
}

static bool count_block(const heap *owner, const struct area *area, void *block, size_t size,
                        void *count) {
  CHECK(owner == shared && area->used > 0 && size > 0);
  *(size_t *)count += block != NULL;
  return true;
}

CASE(any_thread_allocates_from_a_heap) {
  fill_from_threads();
  void *outside = mi_malloc(10);
  for (void **at = blocks[0]; at < blocks[0] + THREADS * EACH; at++)
    CHECK(mi_heap_of(*at) == shared && !mi_heap_contains(mi_heap_main(), *at) &&
          is_filled(*at, 7, 8));
  CHECK(mi_heap_of(outside) == mi_heap_main() && !mi_heap_contains(shared, outside));
  CHECK(mi_any_heap_contains(outside) && !mi_any_heap_contains(&outside));
  size_t count = 0;
  CHECK(mi_heap_visit_blocks(shared, true, count_block, &count) && count == THREADS * EACH);
}

static void *delete_shared(void *unused) { return mi_heap_delete(shared), unused; }
static void *destroy_shared(void *unused) { return mi_heap_destroy(shared), unused; }

CASE(deleted_heaps_leave_their_blocks_to_the_main_one) {
  for (int round = 0; round < 3; round++) {
    fill_from_threads();
    in_thread(delete_shared, NULL);
    for (void **at = blocks[0]; at < blocks[0] + THREADS * EACH; at++) {
      CHECK(mi_heap_contains(mi_heap_main(), *at) && is_filled(*at, 7, 8));
      mi_free(*at);
    }
  }
}

CASE(heapward_destroyed_heaps_free_their_blocks) {
  for (int round = 0; round < 3; round++) {
    fill_from_threads();
    in_thread(destroy_shared, NULL);
    for (void **at = blocks[0]; at < blocks[0] + THREADS * EACH; at++)
      CHECK(!mi_any_heap_contains(*at));
  }
}

// In a library that leaves malloc alone.
CASE(the_default_is_not_mallocs) {
  heap *own = mi_heap_new(), *previous = mi_theap_set_default(mi_heap_theap(own));
  char *inside = mi_malloc(10), *outside = strcpy(malloc(10), "kept");
  CHECK(mi_theap_get_default() == mi_heap_theap(own) && mi_heap_contains(own, inside));
  mi_theap_set_default(previous);
  CHECK(mi_heap_of(mi_malloc(10)) == mi_heap_main());
  CHECK(is_filled(mi_theap_zalloc(mi_heap_theap(own), 100), 0, 100));
  mi_heap_destroy(own);
  CHECK(strcmp(outside, "kept") == 0);
  free(outside);
}

static bool open_memory(bool commit, void *start, size_t size, bool *zeroed, void *calls) {
  if (zeroed) *zeroed = false;
  ++*(int *)calls;
  return !commit || mprotect(start, size, PROT_READ | PROT_WRITE) == 0;
}

CASE(arenas) {
  void *id = (void *)UINTPTR_MAX;
  CHECK(mi_reserve_os_memory_ex(64 * MiB, false, false, true, &id) == 0);
  CHECK(mi_arena_contains(id, mi_heap_malloc(mi_heap_new_in_arena(id), 100)));
  CHECK(!mi_arena_contains(id, mi_malloc(100)));
  CHECK((uintptr_t)id >> 48 == 0);

  static int calls;
  char *closed = mmap(NULL, 128 * MiB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  CHECK(
      mi_manage_memory(closed, 128 * MiB, false, false, true, -1, true, open_memory, &calls, &id));
  char *block = memset(mi_heap_malloc(mi_heap_new_in_arena(id), 100), 1, 100);
  CHECK(calls > 0 && block >= closed && block < closed + 128 * MiB);
}

static bool count_heap(heap *each, void *count) { return ++*(int *)count && each; }

static void *live_in(void *subprocess) {
  mi_subproc_add_current_thread(subprocess);
  CHECK(mi_subproc_current() == subprocess && mi_heap_main() != shared);
  blocks[0][0] = mi_malloc(10);

  CHECK(mi_heap_of(blocks[0][0]) == mi_heap_main());
  return NULL;
}

static void *make_heap_in(void *subprocess) {
  mi_subproc_add_current_thread(subprocess);
  return mi_heap_malloc(mi_heap_new(), 10);
}

// mimalloc 3.4.1 itself crashes in these threads.
CASE(heapward_subprocesses) {
  shared = mi_heap_main();
  void *subprocess = mi_subproc_new();
  in_thread(live_in, subprocess);
  int ours = 0, theirs = 0;
  CHECK(mi_subproc_visit_heaps(mi_subproc_main(), count_heap, &ours) && ours == 1);
  CHECK(mi_subproc_visit_heaps(subprocess, count_heap, &theirs) && theirs == 1);

  blocks[0][1] = in_thread(make_heap_in, subprocess);
  CHECK(mi_any_heap_contains(blocks[0][0]) && mi_any_heap_contains(blocks[0][1]));
  mi_subproc_destroy(subprocess);
  CHECK(!mi_any_heap_contains(blocks[0][0]) && !mi_any_heap_contains(blocks[0][1]));
}

CASE(sizes_and_strings) {
  size_t first, before, after, last;
  void *block = mi_urealloc(mi_umalloc(100, &first), 5000, &before, &after);
  mi_ufree(block, &last);
  CHECK(first >= 100 && before == first && after >= 5000 && last == after);
  CHECK(wcscmp(mi_wcsdup(L"wide text"), L"wide text") == 0);
  CHECK(mi_stats_get_bin_size(9) == 80 && mi_stats_get_bin_size(72) == 4 * MiB);
}

CASE(options) {
  enum { ARENA_RESERVE = 23, PAGE_FULL_RETAIN = 36 };
  CHECK(mi_version() >= 30300 && mi_option_get(PAGE_FULL_RETAIN) == 2);
  mi_option_set(ARENA_RESERVE, 64);
  CHECK(mi_option_get_size(ARENA_RESERVE) == 64 * KiB);
}

CASE(statistics) {
  enum { RESERVED_NOW = 5 };
  struct stats stats = {.size = sizeof stats, .version = 5};
  CHECK(mi_malloc(5 * MiB) && mi_stats_get(&stats) && stats.counts[RESERVED_NOW] >= 5 << 20);
  stats.version = 99;
  CHECK(!mi_stats_get(&stats));
  mi_free(mi_stats_get_json(0, NULL));
}

CASE(heapward_json) {
  heap *own = mi_heap_new();
  CHECK(mi_heap_malloc(own, 1234) && !mi_stats_get_json(8, (char[8]){0}));
  printf("[%s, %s]", mi_stats_get_json(0, NULL), mi_heap_stats_get_json(own, 0, NULL));
}

CASE(bug_heap_is_gone) {
  shared = mi_heap_new();
  mi_heap_delete(shared);
  mi_heap_malloc(shared, 1);
}

CASE(bug_overflow) {
  fill_from_threads();
  ((char *)blocks[1][100])[size_at(100)] = 1;
  mi_heap_destroy(shared);
}

#ifdef FROM_THE_FUTURE
void *mi_future_malloc(size_t);
bool mi_arena_unload(void *, void **, size_t *, size_t *);

CASE(heapward_future) {
  mi_free(mi_future_malloc(10));
  free(mi_future_malloc(10));
  char *block = realloc(strcpy(mi_future_malloc(10), "moved"), 1000);
  CHECK(strcmp(block, "moved") == 0 && mi_usable_size(block) == 1000);
  CHECK(!mi_arena_unload(NULL, NULL, NULL, NULL));
}
#endif

int main(int count, char **words) { return run_case(count > 1 ? words[1] : NULL); }
