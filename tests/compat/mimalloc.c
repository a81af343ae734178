// What mimalloc documents. The same assertions run on the real library and on Heapward.
#include "../api/cases.h"

#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <mimalloc.h>
#include <sys/mman.h>

static volatile size_t too_large = SIZE_MAX - 100, beyond_memory = (size_t)1 << 60;

static void use_and_free(void *block, size_t size) {
  CHECK(block && mi_usable_size(block) >= size && mi_is_in_heap_region(block));
  size_t usable = mi_usable_size(block);
  if (usable > 0) memset((char *)block + usable - usable % 4096, 0x55, usable % 4096);
  mi_free(block);
}

static void check_zeroed(void *block, size_t size) {
  CHECK(block && is_filled(block, 0, size));
  use_and_free(block, size);
}

CASE(sizes_agree) {
  for (size_t size = 0; size < 300 * KiB; size += 1 + size / 5) {
    size_t good = mi_good_size(size);
    CHECK(good >= size && mi_malloc_good_size(size) == good);
    void *block = mi_malloc(size);
    size_t usable = mi_usable_size(block);
    CHECK(usable >= good && mi_malloc_size(block) == usable);
    CHECK(mi_malloc_usable_size(block) == usable && mi_expand(block, usable) == block);
    mi_free_size(memset(block, 1, usable), usable);
    mi_free_size(mi_malloc(size), good);
    mi_free_size(mi_malloc(good), size);
    mi_free_size_aligned(mi_malloc_aligned(size, 64), size, 64);
    mi_free_aligned(mi_malloc_aligned(size, 64), 64);
  }
  CHECK(mi_usable_size(NULL) == 0 && mi_malloc(0) != mi_malloc(0));
}

CASE(every_way_to_allocate) {
  mi_heap_t *heap = mi_heap_new();
  for (int round = 0; round < 3; round++) {
    use_and_free(mi_malloc_small(100), 100);
    use_and_free(mi_mallocn(4, 25), 100);
    use_and_free(mi_heap_malloc_small(heap, 100), 100);
    use_and_free(mi_heap_mallocn(heap, 4, 25), 100);
    use_and_free(mi_reallocn(NULL, 4, 25), 100);
    use_and_free(mi_reallocarray(mi_malloc(1), 4, 25), 100);
    use_and_free(mi_heap_reallocn(heap, mi_malloc(1), 4, 25), 100);
    use_and_free(mi_heap_reallocf(heap, mi_malloc(1), 100), 100);
    use_and_free(mi_realloc(mi_malloc(100), 0), 0);
    use_and_free(mi_pvalloc(1), 4096);
    check_zeroed(mi_zalloc(100), 100);
    check_zeroed(mi_zalloc_small(100), 100);
    check_zeroed(mi_calloc(4, 25), 100);
    check_zeroed(mi_heap_zalloc(heap, 100), 100);
    check_zeroed(mi_heap_calloc(heap, 4, 25), 100);
  }
  free(mi_malloc(10));
  mi_free(malloc(10));
  mi_cfree(malloc(10));
  mi_cfree(&heap);
  CHECK(!mi_is_in_heap_region(&heap));
}

CASE(alignment_and_offset) {
  static const size_t offsets[] = {0, 1, 8, 24, 1000};
  mi_heap_t *heap = mi_heap_new();
  for (size_t alignment = 1; alignment <= MiB; alignment *= 8) {
    for (size_t i = 0; i < 7 * COUNT_OF(offsets); i++) {
      size_t size = sizes[i % 7], offset = offsets[i / 7];
      if (offset > size) continue;
      void *blocks[] = {mi_malloc_aligned_at(size, alignment, offset),
                        mi_zalloc_aligned_at(size, alignment, offset),
                        mi_heap_calloc_aligned_at(heap, 1, size, alignment, offset)};
      for (size_t j = 0; j < COUNT_OF(blocks); j++) {
        CHECK(is_aligned(blocks[j], offset, alignment));
        (j ? check_zeroed : use_and_free)(blocks[j], size);
      }
    }
  }
  void *block = NULL;
  CHECK(mi_posix_memalign(&block, 4, 8) == EINVAL && mi_posix_memalign(&block, 24, 8) == EINVAL);
  CHECK(mi_posix_memalign(&block, 64, too_large) == ENOMEM && !block);
  CHECK(mi_posix_memalign(&block, 64, 8) == 0 && is_aligned(block, 0, 64));
  CHECK(is_aligned(mi_memalign(256, 8), 0, 256) && is_aligned(mi_aligned_alloc(64, 128), 0, 64));
  CHECK(is_aligned(mi_valloc(8), 0, 4096) && !mi_malloc_aligned_at(8, 24, 0));
}

CASE(growth_is_zeroed) {
  unsigned char *plain = NULL, *aligned = NULL, *shifted = NULL;
  size_t used[3] = {0};
  for (size_t size = 9; size < 2 * MiB; size += 1 + size / 4) {
    plain = size % 2 ? mi_rezalloc(plain, size) : mi_recalloc(plain, 2, size / 2);
    aligned = size % 2 ? mi_rezalloc_aligned(aligned, size, 128)
                       : mi_aligned_recalloc(aligned, 1, size, 128);
    shifted = size % 2 ? mi_recalloc_aligned_at(shifted, 1, size, 128, 8)
                       : mi_aligned_offset_recalloc(shifted, 1, size, 128, 8);
    CHECK(is_aligned(aligned, 0, 128) && is_aligned(shifted, 8, 128));
    unsigned char *blocks[] = {plain, aligned, shifted};
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
      size_t old = used[i] < size ? used[i] : size;
      CHECK(is_filled(blocks[i], 1, old) && is_filled(blocks[i] + old, 0, size - old));
      used[i] = mi_usable_size(blocks[i]);
      memset(blocks[i], 1, used[i]);
    }
  }
}

CASE(expand_never_moves) {
  for (size_t i = 1; i < 8; i++) {
    void *block = mi_malloc(sizes[i]);
    CHECK(mi_expand(block, 1) == block && mi_expand(block, sizes[i]) == block);
    CHECK(!mi_expand(block, 100 * MiB) && !mi__expand(block, 100 * MiB) && errno == ENOMEM);
    use_and_free(block, sizes[i]);
  }
  CHECK(!mi_expand(NULL, 1));
}

static void note_code(int code, void *codes) { ((bool *)codes)[code] = true; }

CASE(failures) {
  static bool codes[256];
  mi_register_error(note_code, codes);
  CHECK(!mi_malloc(too_large) && codes[EOVERFLOW]);
  CHECK(!mi_calloc(too_large, 3) && !mi_mallocn(too_large, 3));
  errno = 0;
  CHECK(!mi_malloc(beyond_memory) && codes[ENOMEM] && errno == ENOMEM);
  char *block = mi_strdup("kept");
  CHECK(!mi_realloc(block, too_large) && !mi_recalloc(block, too_large, 3));
  errno = 0;
  CHECK(!mi_reallocarray(block, too_large, 3) && errno == ENOMEM);
  CHECK(mi_reallocarr(&block, too_large, 3) == ENOMEM && mi_reallocarr(NULL, 1, 1) == EINVAL);
  CHECK(mi_reallocarr(&block, 100, 3) == 0 && strcmp(block, "kept") == 0);
  CHECK(!mi_reallocf(block, too_large) && !mi_new_nothrow(too_large));
}

CASE(strings) {
  mi_heap_t *heap = mi_heap_new();
  char path[PATH_MAX], *copy;
  CHECK(!mi_strdup(NULL) && !mi_strndup(NULL, 1) && !mi_wcsdup(NULL));
  CHECK(strcmp(mi_strndup("abcdef", 3), "abc") == 0 && strcmp(mi_strndup("ab", 9), "ab") == 0);
  CHECK(strcmp((char *)mi_mbsdup((const unsigned char *)"ab"), "ab") == 0);
  CHECK(mi_heap_contains_block(heap, mi_heap_strdup(heap, "ab")));
  CHECK(mi_heap_contains_block(heap, mi_heap_realpath(heap, "/.", NULL)));
  CHECK(mi_realpath("/./", path) == path && strcmp(path, "/") == 0);
  CHECK(!mi_realpath("/no/such/file", NULL) && errno == ENOENT);
  static const unsigned short wide[] = {300, 2, 0};
  CHECK(memcmp(mi_wcsdup(wide), wide, sizeof wide) == 0);
  size_t length;
  setenv("WORD", "abc", 1);
  CHECK(mi_dupenv_s(&copy, &length, "WORD") == 0 && length == 3 && strcmp(copy, "abc") == 0);
  CHECK(mi_dupenv_s(&copy, &length, "NO_SUCH_WORD") == 0 && !copy && length == 0);
}

struct census {
  size_t used, blocks;
  void *area;
};

static bool take_census(const mi_heap_t *heap, const mi_heap_area_t *area, void *block, size_t size,
                        void *argument) {
  struct census *census = argument;
  CHECK(area->committed <= area->reserved && area->used * area->block_size <= area->committed);
  if (!block) {
    census->area = area->blocks;
    census->used += area->used;
    return true;
  }
  census->blocks++;
  CHECK(area->blocks == census->area && size <= area->block_size);
  CHECK((size_t)((char *)block - (char *)area->blocks) < area->reserved);
  CHECK(mi_heap_contains_block((mi_heap_t *)heap, block));
  memset(block, 1, size);
  return true;
}

CASE(visit_areas_and_blocks) {
  mi_heap_t *heap = mi_heap_new();
  for (size_t i = 0; i < 1000; i++) {
    void *block = mi_heap_malloc(heap, sizes[1 + i % (i < 14 ? 7 : 3)]);
    if (i % 10 == 9) mi_free(block);
  }
  struct census areas = {0}, all = {0};
  CHECK(mi_heap_visit_blocks(heap, false, take_census, &areas));
  CHECK(mi_heap_visit_blocks(heap, true, take_census, &all));
  CHECK(areas.used == 900 && areas.blocks == 0 && all.blocks == 900);
  mi_heap_destroy(heap);
}

static void *use_thread(void *block) {
  mi_thread_init();
  mi_free(mi_realloc(block, 5000));
  block = mi_heap_zalloc(mi_heap_new(), 100);
  mi_thread_done();
  return block;
}

CASE(default_and_backing_heaps) {
  mi_heap_t *backing = mi_heap_get_backing(), *heap = mi_heap_new();
  CHECK(mi_heap_get_default() == backing && mi_heap_set_default(heap) == backing);
  void *block = mi_malloc(100), *huge = mi_malloc(40 * MiB);
  CHECK(mi_check_owned(block) && mi_heap_check_owned(heap, block) && !mi_check_owned(&block));
  CHECK(mi_heap_contains_block(heap, huge) && !mi_heap_contains_block(backing, huge));
  mi_heap_collect(heap, true);
  mi_heap_delete(heap);
  CHECK(mi_heap_get_default() == backing && mi_heap_contains_block(backing, block));
  check_zeroed(in_thread(use_thread, block), 100);
}

static void count_forced(bool force, unsigned long long heartbeat, void *count) {
  (void)heartbeat;
  *(int *)count += force;
}

CASE(deferred_free) {
  static int forced;
  mi_free(mi_malloc(1));
  mi_register_deferred_free(count_forced, &forced);
  mi_collect(true);
  CHECK(forced == 1);
}

static void check_heap_in(mi_arena_id_t arena, size_t least) {
  size_t size;
  char *start = mi_arena_area(arena, &size);
  mi_heap_t *heap = mi_heap_new_in_arena(arena);
  CHECK(size >= least && (size_t)((char *)mi_malloc(100) - start) >= size);
  for (size_t i = 0; i < 8; i++)
    CHECK((size_t)((char *)mi_heap_zalloc(heap, sizes[i]) - start) < size);
}

CASE(arenas) {
  mi_arena_id_t arena;
  CHECK(mi_reserve_os_memory_ex(64 * MiB, false, false, true, &arena) == 0);
  check_heap_in(arena, 64 * MiB);
  char *memory = mmap(NULL, 96 * MiB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  memory += -(uintptr_t)memory % (32 * MiB);
  CHECK(mi_manage_os_memory_ex(memory, 64 * MiB, false, false, true, -1, true, &arena));
  CHECK(mi_arena_area(arena, NULL) == memory && !mi_arena_area(0, NULL));
  check_heap_in(arena, 64 * MiB);
  CHECK(mi_reserve_os_memory(MiB, true, true) == 0 && mi_reserve_huge_os_pages_at(0, 0, 0) == 0);
  CHECK(mi_reserve_os_memory(beyond_memory, true, false) == ENOMEM);
}

// libmimalloc has these beside malloc.
void *reallocf(void *, size_t), *_aligned_malloc(size_t, size_t);
void __libc_cfree(void *), vfree(void *);
size_t malloc_size(const void *), malloc_good_size(size_t);
int reallocarr(void *, size_t, size_t);

CASE(other_names) {
  char *block = reallocf(strcpy(malloc(10), "text"), 1000);
  CHECK(malloc_size(block) >= 1000 && malloc_good_size(100) >= 100);
  CHECK(reallocarr(&block, 100, 100) == 0 && strcmp(block, "text") == 0);
  vfree(block);
  block = _aligned_malloc(256, 1000);
  CHECK(is_aligned(block, 0, 256) && mi_usable_size(block) >= 1000);
  __libc_cfree(block);
}

// Prints the library that the loader finds for each name on standard input.
CASE(heapward_owners) {
  Dl_info found;
  for (char name[100]; scanf("%99s", name) == 1;)
    if (dladdr(dlsym(RTLD_DEFAULT, name), &found)) puts(found.dli_fname);
}

CASE(options) {
  CHECK(mi_version() == MI_MALLOC_VERSION && !mi_is_redirected());
  for (mi_option_t option = 0; option < _mi_option_last; option++)
    printf("%ld\n", mi_option_get(option));
  mi_option_set_default(mi_option_os_tag, 7);
  CHECK(mi_option_get(mi_option_os_tag) == 7);
  mi_option_set(mi_option_os_tag, 50);
  mi_option_set_default(mi_option_os_tag, 8);
  CHECK(mi_option_get(mi_option_os_tag) == 50 && mi_option_get_clamp(mi_option_os_tag, 0, 9) == 9);
  mi_option_enable(mi_option_page_reset);
  CHECK(mi_option_is_enabled(mi_option_page_reset));
  mi_option_set_enabled(mi_option_page_reset, false);
  mi_option_set_enabled_default(mi_option_page_reset, true);
  CHECK(!mi_option_is_enabled(mi_option_page_reset));
}

static void count_text(const char *text, void *length) { *(size_t *)length += strlen(text); }

CASE(statistics) {
  static size_t registered, direct, of_thread;
  mi_register_output(count_text, &registered);
  memset(mi_malloc(8 * MiB), 1, 8 * MiB);
  mi_stats_merge();
  mi_stats_print(NULL);
  mi_stats_print_out(count_text, &direct);
  mi_thread_stats_print_out(count_text, &of_thread);
  CHECK(registered > 50 && direct > 50 && of_thread > 50);
  size_t resident, peak_resident, committed, peak_committed;
  mi_process_info(NULL, NULL, NULL, &resident, &peak_resident, &committed, &peak_committed, NULL);
  CHECK(resident >= 4 * MiB && peak_resident >= 4 * MiB);
  CHECK(committed >= 8 * MiB && peak_committed >= committed);
}

int main(int count, char **arguments) { return run_case(count > 1 ? arguments[1] : NULL); }
