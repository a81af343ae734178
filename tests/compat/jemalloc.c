// Compiled against jemalloc's header. Each case holds on the real library and on ours, except for
// those from `overflow` on.
#include <errno.h>
#include <jemalloc/jemalloc.h>
#include <malloc.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/types.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : fail(__LINE__, #condition))
#define GET(type, name) (*(type *)get(name, &(type){0}, sizeof(type)))
#define SET(type, name, value) mallctl(name, NULL, NULL, &(type){value}, sizeof(type))
#define DO(name) mallctl(name, NULL, NULL, NULL, 0)
#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

typedef const char *text;
typedef uint64_t *counter;

static const size_t MiB = 1 << 20;
static const char *operand;

static _Noreturn void fail(int line, const char *what) {
  printf("line %d: %s\n", line, what);
  exit(3);
}

static void *get(const char *name, void *value, size_t size) {
  if (mallctl(name, value, &size, NULL, 0) != 0) fail(0, name);
  return value;
}

static text of_arena(unsigned arena, const char *leaf) {
  static char name[64];
  (void)snprintf(name, sizeof name, "arena.%u.%s", arena, leaf);
  return name;
}

static bool holds(const char *bytes, size_t from, size_t to, char byte) {
  while (from < to && bytes[from] == byte) from++;
  return from >= to;
}

// Printed, to be compared between the libraries.
static void classes(void) {
  for (int log = 0; log < 64; log++)
    for (size_t size = 1; size < SIZE_MAX / 2; size += size / 3 + 1)
      printf("%zu\n", nallocx(size, MALLOCX_LG_ALIGN(log)));
  const char *lists[][2] = {{"arenas.nbins", "arenas.bin.0.size"},
                            {"arenas.nlextents", "arenas.lextent.0.size"}};
  for (size_t i = 0; i < COUNT_OF(lists); i++) {
    size_t mib[4], depth = 4, size, width = sizeof size;
    CHECK(mallctlnametomib(lists[i][1], mib, &depth) == 0 && depth == 4);
    for (mib[2] = 0; mib[2] < GET(unsigned, lists[i][0]); mib[2]++) {
      CHECK(mallctlbymib(mib, depth, &size, &width, NULL, 0) == 0 && nallocx(size, 0) == size);
      printf("%zu\n", size);
    }
    mib[2] += 2;
    CHECK(mallctlbymib(mib, depth, &size, &width, NULL, 0) == ENOENT);
  }
}

static void sizes_agree(void) {
  for (int log = 0; log <= 21; log += 3) {
    for (size_t size = 1; size < 3 * MiB; size += size / 2 + 1) {
      int flags = MALLOCX_LG_ALIGN(log);
      size_t real = nallocx(size, flags), claims[] = {size, (size + real) / 2, real};
      for (size_t i = 0; i < COUNT_OF(claims); i++) {
        char *volatile block = mallocx(size, flags | (i ? MALLOCX_ZERO : 0));
        CHECK(block && (uintptr_t)block % ((size_t)1 << log) == 0);
        CHECK(sallocx(block, 0) == real && malloc_usable_size(block) == real);
        CHECK(i == 0 || holds(block, 0, real, 0));
        memset(block, 1, real);
        sdallocx(block, claims[i], flags);
      }
    }
  }
}

static void mixes_with_malloc(void) {
  for (size_t size = 1; size < MiB; size = size * 3 + 1) {
    sdallocx(malloc(size), size, 0);
    sdallocx(calloc(size, 1), nallocx(size, 0), 0);
    dallocx(realloc(mallocx(size, 0), 2 * size), MALLOCX_TCACHE_NONE);
    free(rallocx(malloc(size), 2 * size, 0));
    sdallocx(memalign(256, size), size, MALLOCX_ALIGN(256));
  }
  size_t volatile odd = 24;
  CHECK(!aligned_alloc(odd, 48) && errno == EINVAL);
}

static void empty_block_has_room(void) {
  char *volatile block = malloc(0); // NOLINT(clang-analyzer-optin.portability.UnixAPI)
  size_t size = malloc_usable_size(block);
  CHECK(size > 0 && malloc_usable_size(NULL) == 0);
  memset(block, 1, size);
  sdallocx(block, size, 0);
}

static void resizes(void) {
  char *volatile block = mallocx(1, MALLOCX_ZERO);
  for (size_t size = 2, step = 0; size < 8 * MiB; size += size / 2 + 1, step++) {
    size_t before = sallocx(block, 0);
    memset(block, 7, before);
    int log = (int)(step % 13);
    block = rallocx(block, size, MALLOCX_ZERO | MALLOCX_LG_ALIGN(log));
    size_t real = sallocx(block, 0);
    CHECK(real >= size && (uintptr_t)block % ((size_t)1 << log) == 0);
    CHECK(holds(block, 0, real < before ? real : before, 7) && holds(block, before, real, 0));

    char *volatile other = mallocx(size, 0);
    size_t grown = xallocx(other, size + size / 4, 0, 0);
    CHECK(grown >= nallocx(size, 0) && grown == sallocx(other, 0));
    memset(other, 7, grown);
    sdallocx(other, grown, 0);
  }
  dallocx(block, 0);
}

static void regrows_with_zeros(void) {
  int flags = MALLOCX_ARENA(GET(unsigned, "arenas.create")) | MALLOCX_TCACHE_NONE;
  char *volatile block = memset(mallocx(2 * MiB, flags), 7, 2 * MiB);
  size_t less = xallocx(block, MiB + MiB / 2, 0, flags);
  CHECK(less == MiB + MiB / 2 && DO(of_arena(MALLCTL_ARENAS_ALL, "purge")) == 0);
  CHECK(xallocx(block, less + 1, 2 * MiB - less - 1, flags | MALLOCX_ZERO) == 2 * MiB);
  CHECK(holds(block, 0, less, 7) && holds(block, less, 2 * MiB, 0));
  sdallocx(block, 2 * MiB, flags);
}

static void refuses_too_much(void) {
  size_t volatile most = SIZE_MAX;
  void *block = mallocx(100, 0), *empty = malloc(most + 1);
  CHECK(!mallocx(most, 0) && !mallocx(most / 4, 0) && !mallocx(1, MALLOCX_LG_ALIGN(63)));
  CHECK(nallocx(most, 0) == 0 && !rallocx(block, most, 0) && !rallocx(empty, most, 0));
  CHECK(xallocx(block, most, 0, 0) == 112 && xallocx(block, 100, most - 100, 0) == 112);
  dallocx(block, 0);
  free(empty);
}

static void errors(void) {
  const char *unknown[] = {"",
                           "nothing",
                           "stats",
                           "stats.",
                           "epoch.x",
                           "versio",
                           "versions",
                           "arena.x.purge",
                           "arena..purge",
                           "arena.4000.purge",
                           "arena.0",
                           "arena.99999999999999999999999.purge",
                           "arena.#.purge"};
  for (size_t i = 0; i < COUNT_OF(unknown); i++)
    if (DO(unknown[i]) != ENOENT) fail(0, unknown[i]);
  CHECK(SET(text, "version", "") == EPERM && SET(size_t, "stats.allocated", 0) == EPERM);
  CHECK(SET(char, "epoch", 1) == EINVAL && SET(int, "arena.0.purge", 1) == EPERM);
  uint64_t wide = 0;
  size_t size = sizeof wide;
  CHECK(mallctl("tcache.flush", &wide, &size, NULL, 0) == EPERM);
  CHECK(mallctl("arenas.nbins", &wide, &size, NULL, 0) == EINVAL && size == 4 && wide == 36);
  size = 1;
  CHECK(mallctl("arenas.quantum", &wide, &size, NULL, 0) == EINVAL && size == 1 && wide == 16);
  CHECK(SET(ssize_t, "arena.0.dirty_decay_ms", -2) == EFAULT && DO("arena.0.destroy") == EFAULT);
  CHECK(SET(unsigned, "thread.arena", 4000) == EFAULT);

  size_t mib[8], depth = 8;
  CHECK(mallctlnametomib("nothing", mib, &depth) == ENOENT);
  CHECK(mallctlnametomib("arena.0.purge", mib, &depth) == 0 && depth == 3 && mib[1] == 0);
  CHECK(mallctlbymib(mib, 3, NULL, NULL, NULL, 0) == 0);
  CHECK(mallctlbymib(mib, 2, NULL, NULL, NULL, 0) == ENOENT);
  mib[2] = 100000;
  CHECK(mallctlbymib(mib, 3, NULL, NULL, NULL, 0) == ENOENT);
  depth = 2;
  CHECK(mallctlnametomib("arenas.bin.0.size", mib, &depth) == 0 && depth == 2 && mib[2] == 100000);
}

static void settings(void) {
  CHECK(strncmp(GET(text, "version"), "5.3.0-", 6) == 0 && GET(bool, "config.stats"));
  CHECK(GET(unsigned, "opt.narenas") > 0 && GET(bool, "opt.tcache"));
  bool started = SET(bool, "background_thread", true) == 0;
  CHECK(GET(bool, "background_thread") == started);
  CHECK(SET(bool, "background_thread", false) == 0 && !GET(bool, "background_thread"));
  CHECK(SET(bool, "thread.tcache.enabled", false) == 0 && !GET(bool, "thread.tcache.enabled"));
  CHECK(SET(bool, "thread.tcache.enabled", true) == 0 && DO("thread.tcache.flush") == 0);
  CHECK(DO("thread.idle") == 0 && DO(of_arena(MALLCTL_ARENAS_ALL, "decay")) == 0);
}

static void arenas_and_caches(void) {
  CHECK(SET(ssize_t, "arenas.dirty_decay_ms", 123) == 0);
  unsigned count = GET(unsigned, "arenas.narenas"), arena = GET(unsigned, "arenas.create");
  CHECK(arena == count && GET(unsigned, "arenas.narenas") == count + 1);
  CHECK(GET(ssize_t, of_arena(arena, "dirty_decay_ms")) == 123);
  CHECK(SET(ssize_t, of_arena(arena, "muzzy_decay_ms"), -1) == 0);
  CHECK(GET(ssize_t, of_arena(arena, "muzzy_decay_ms")) == -1);
  CHECK(GET(counter, of_arena(arena, "extent_hooks")) != NULL);
  unsigned cache = GET(unsigned, "tcache.create");
  CHECK(GET(unsigned, "tcache.create") != cache);
  int flags = MALLOCX_ARENA(arena) | MALLOCX_TCACHE((int)cache);
  sdallocx(mallocx(100, flags), 100, flags);
  CHECK(SET(unsigned, "tcache.flush", cache) == 0 && SET(unsigned, "tcache.destroy", cache) == 0);
  CHECK(GET(unsigned, "tcache.create") == cache);
  CHECK(SET(unsigned, "thread.arena", arena) == 0 && GET(unsigned, "thread.arena") == arena);
  CHECK(DO(of_arena(arena, "destroy")) == EFAULT && SET(unsigned, "thread.arena", 0) == 0);
  CHECK(DO(of_arena(arena, "destroy")) == 0 && GET(unsigned, "arenas.create") == arena);
}

static size_t fresh(const char *name) {
  CHECK(SET(uint64_t, "epoch", 1) == 0);
  return GET(size_t, name);
}

static unsigned arena_of(void *block) {
  unsigned arena = 4096;
  size_t size = sizeof arena;
  CHECK(mallctl("arenas.lookup", &arena, &size, &block, sizeof block) == 0);
  return arena;
}

static void *fill_arena(void *arena) {
  unsigned index = *(unsigned *)arena;
  int flags = MALLOCX_ARENA(index) | MALLOCX_TCACHE_NONE;
  for (size_t i = 0; i < 400; i++) {
    char *block = mallocx(i % 100 ? 1 + i * i % 9000 : 200000 + 10000 * i, flags);
    if (i % 3 == 0) block = rallocx(block, 20000, flags);
    CHECK(arena_of(block) == index);
    if (i % 4 == 1) free(block);
  }
  return NULL;
}

// The threads end before their blocks do.
static void reset_and_destroy_free_the_blocks(void) {
  unsigned arena = GET(unsigned, "arenas.create"), other = GET(unsigned, "arenas.create");
  char *kept = memset(mallocx(100, MALLOCX_ARENA(other) | MALLOCX_TCACHE_NONE), 7, 100);
  size_t before = fresh("stats.allocated");
  for (int round = 0; round < 4; round++) {
    pthread_t threads[3];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
      CHECK(pthread_create(&threads[i], NULL, fill_arena, &arena) == 0);
    for (size_t i = 0; i < COUNT_OF(threads); i++) pthread_join(threads[i], NULL);
    CHECK(fresh("stats.allocated") > before + 10 * MiB);
    CHECK(DO(of_arena(arena, round < 3 ? "reset" : "destroy")) == 0);
    CHECK(fresh("stats.allocated") < before + MiB);
  }
  CHECK(holds(kept, 0, 100, 7) && arena_of(kept) == other);
  CHECK(DO(of_arena(arena, "reset")) == EFAULT);
}

static void malloc_follows_the_threads_arena(void) {
  unsigned arena = GET(unsigned, "arenas.create");
  CHECK(SET(bool, "thread.tcache.enabled", false) == 0);
  CHECK(SET(unsigned, "thread.arena", arena) == 0);
  char *small = malloc(24), *big = malloc(4 * MiB), *elsewhere = mallocx(24, MALLOCX_ARENA(0));
  CHECK(SET(unsigned, "thread.arena", 0) == 0);
  CHECK(arena_of(small) == arena && arena_of(big) == arena && arena_of(elsewhere) == 0);
  size_t before = fresh("stats.allocated");
  CHECK(DO(of_arena(arena, "reset")) == 0 && fresh("stats.allocated") <= before - 4 * MiB);
  free(elsewhere);
}

static void *keep_filling(void *arena) {
  for (;;)
    dallocx(mallocx(100, MALLOCX_ARENA(*(unsigned *)arena) | MALLOCX_TCACHE_NONE),
            MALLOCX_TCACHE_NONE);
  return NULL;
}

static void arenas_outlast_a_fork(void) {
  static unsigned arena;
  arena = GET(unsigned, "arenas.create");
  CHECK(pthread_create(&(pthread_t){0}, NULL, keep_filling, &arena) == 0);
  for (int i = 0, status; i < 10; i++) {
    if (fork() == 0) _exit(fill_arena(&arena) || DO(of_arena(arena, "destroy")));
    CHECK(wait(&status) > 0 && status == 0);
  }
}

static void statistics(void) {
  void *blocks[64];
  size_t before = fresh("stats.allocated");
  uint64_t epoch = GET(uint64_t, "epoch");
  for (size_t i = 0; i < COUNT_OF(blocks); i++) blocks[i] = memset(malloc(MiB), 1, MiB);
  CHECK(GET(size_t, "stats.allocated") == before);
  size_t during = fresh("stats.allocated"), resident = GET(size_t, "stats.resident");
  CHECK(during >= before + 64 * MiB && during < before + 65 * MiB);
  CHECK(GET(uint64_t, "epoch") == epoch + 1 && GET(size_t, "stats.metadata") > 0);
  size_t active = GET(size_t, "stats.active");
  CHECK(during <= active && active <= resident && active <= GET(size_t, "stats.mapped"));
  CHECK(GET(size_t, "stats.arenas.4096.pactive") * GET(size_t, "arenas.page") == active);
  for (size_t i = 0; i < COUNT_OF(blocks); i++) free(blocks[i]);
  CHECK(DO(of_arena(GET(unsigned, "arenas.narenas"), "purge")) == 0);
  CHECK(fresh("stats.allocated") < before + MiB && fresh("stats.resident") < resident - 32 * MiB);
  CHECK(GET(size_t, "stats.arenas.4096.pdirty") == 0);
}

static void *count_own_bytes(void *foreign) {
  volatile uint64_t *in = GET(counter, "thread.allocatedp");
  volatile uint64_t *out = GET(counter, "thread.deallocatedp");
  uint64_t was_in = *in, was_out = *out;
  for (int i = 0; i < 1000; i++) {
    void *block = realloc(calloc(1, 32), 64);
    dallocx(block, 0);
  }
  free(foreign);
  CHECK(*in - was_in == 96000 && *out - was_out == 96000 + 128);
  CHECK(GET(uint64_t, "thread.allocated") == *in && GET(uint64_t, "thread.deallocated") == *out);
  return NULL;
}

static void thread_counters(void) {
  pthread_t thread;
  pthread_create(&thread, NULL, count_own_bytes, malloc(128));
  pthread_join(thread, NULL);
  count_own_bytes(malloc(128));
}

static void to_stream(void *stream, const char *piece) { (void)fputs(piece, stream); }
static void to_output(void *unused, const char *piece) {
  to_stream(unused ? unused : stdout, piece);
}

static void print(void) {
  void *block = malloc(10 * MiB);
  malloc_stats_print(to_stream, stdout, operand);
  free(block);
}

static void print_by_default(void) {
  malloc_stats_print(NULL, NULL, NULL);
  malloc_message = to_output;
  malloc_stats_print(NULL, NULL, "g");
}

static void overflow(void) {
  char *volatile block = mallocx(100, 0);
  block[nallocx(100, 0)] = 0;
  dallocx(block, 0);
}

static void wrong_size(void) { sdallocx(mallocx(100, 0), 113, 0); }

static void free_twice(void) {
  void *block = mallocx(100, 0);
  dallocx(block, 0);
  sdallocx(block, 100, 0);
}

static void resize_freed(void) {
  void *block = mallocx(100, 0);
  dallocx(block, 0);
  xallocx(block, 100, 0, 0);
}

static void dump(void) {
  void *block = mallocx(10 * MiB, 0);
  CHECK(SET(text, "prof.dump", operand) == 0 && DO("prof.dump") == 0);
  CHECK(SET(text, "prof.dump", "no/such/folder") == EFAULT);
  dallocx(block, 0);
}

#define CASE(name)                                                                                 \
  { #name, name }

static void free_after_reset(void) {
  unsigned arena = GET(unsigned, "arenas.create");
  void *block = mallocx(24, MALLOCX_ARENA(arena));
  CHECK(DO(of_arena(arena, "reset")) == 0);
  free(block);
}

static void refuses_what_it_cannot_do(void) {
  static extent_hooks_t own;
  void *hooks = &own;
  unsigned arena;
  size_t size = sizeof arena;
  CHECK(mallctl("arenas.create", &arena, &size, &hooks, sizeof hooks) == EAGAIN);
  CHECK(SET(void *, "arena.0.extent_hooks", hooks) == EFAULT);
  CHECK(SET(void *, "arena.0.extent_hooks", GET(void *, "arena.0.extent_hooks")) == 0);
  CHECK(SET(text, "arena.0.dss", "primary") == EFAULT && SET(text, "arena.0.dss", "disabled") == 0);
  CHECK(SET(bool, "background_thread", true) == EFAULT);
}

static const struct {
  const char *name;
  void (*run)(void);
} cases[] = {
    CASE(classes),
    CASE(sizes_agree),
    CASE(mixes_with_malloc),
    CASE(resizes),
    CASE(empty_block_has_room),
    CASE(regrows_with_zeros),
    CASE(refuses_too_much),
    CASE(errors),
    CASE(settings),
    CASE(arenas_and_caches),
    CASE(reset_and_destroy_free_the_blocks),
    CASE(malloc_follows_the_threads_arena),
    CASE(arenas_outlast_a_fork),
    CASE(statistics),
    CASE(thread_counters),
    CASE(print),
    CASE(print_by_default),
    CASE(overflow),
    CASE(wrong_size),
    CASE(free_twice),
    CASE(resize_freed),
    CASE(dump),
    CASE(free_after_reset),
    CASE(refuses_what_it_cannot_do),
};

int main(int count, char **arguments) {
  operand = count > 2 ? arguments[2] : NULL;
  for (size_t i = 0; count > 1 && i < COUNT_OF(cases); i++) {
    if (strcmp(arguments[1], cases[i].name) != 0) continue;
    cases[i].run();
    return 0;
  }
  return 2;
}
