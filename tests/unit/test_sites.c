#include "base/os/guard.h"
#include "base/os/os.h"
#include "stats/region.h"
#include "stats/sites.h"
#include "trace/capture.h"
#include "trace/modules.h"
#include "trace/stack_table.h"

#include <dlfcn.h>
#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

// More stacks than a thread has deltas, and more threads than the region has room for.
enum { STACKS = 700, THREADS = 8, ROUNDS = 20 };

static stack_id stacks[STACKS];
static struct site_counters *own_counters; // claimed while the region has room

static stack_id stack_number(uint64_t number) {
  uint64_t frames[] = {frame_at((uintptr_t)stack_number), number};
  return stack_table_enter(frames, COUNT_OF(frames), false);
}

// As a reader adds it up.
static struct region_site shown_site(uint32_t index) {
  struct region_site site = *(struct region_site *)region_record(SECTION_SITES, index);
  uint32_t count = region_section(SECTION_SITE_DELTAS).count;
  const struct region_site_delta *delta = region_record(SECTION_SITE_DELTAS, 0);
  for (; count > 0; count--, delta++) {
    if (delta->site != index) continue;
    site.allocations += delta->allocations;
    site.frees += delta->frees;
    site.live_bytes += delta->live_bytes;
  }
  return site;
}

static void *work(void *has_state) {
  struct site_counters *counters = NULL;
  for (int round = 0; round < ROUNDS; round++) {
    for (size_t i = 0; i < STACKS; i++) {
      sites_count(has_state ? &counters : NULL, stacks[i], SITE_ALLOCATES,
                  (struct site_amount){1, i});
      sites_count(has_state ? &counters : NULL, stacks[i], SITE_ALLOCATES,
                  (struct site_amount){1, 5});
      sites_count(has_state ? &counters : NULL, stacks[i], SITE_FREES, (struct site_amount){1, 5});
    }
  }
  return NULL;
}

static bool region_shows_the_work(void) {
  const uint64_t times = (uint64_t)THREADS * ROUNDS;
  for (uint32_t index = 1; index <= STACKS; index++) {
    struct region_site site = shown_site(index);
    const uint64_t *frames = region_record(SECTION_FRAMES, site.first_frame);
    if (site.depth != 2 || site.id != stack_by_id(stacks[frames[1]]).site_id ||
        site.allocations != 2 * times || site.frees != times ||
        site.live_bytes != times * frames[1])
      return false;
    const struct region_module *module =
        region_record(SECTION_MODULES, frame_module(frames[0]) - 1);
    if (!strstr(module->path, "/test_sites")) return false;
  }
  return true;
}

static void counts_are_exact_once_idle(void **state) {
  (void)state;
  for (size_t i = 0; i < STACKS; i++) stacks[i] = stack_number(i);
  sites_count(&own_counters, stacks[0], SITE_ALLOCATES, (struct site_amount){0});
  pthread_t threads[THREADS];
  for (size_t i = 0; i < THREADS; i++) pthread_create(&threads[i], NULL, work, (void *)i);
  for (size_t i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
  assert_true(region_section(SECTION_SITE_DELTAS).dropped > 0);
  assert_int_equal(region_section(SECTION_SITES).count, STACKS + 1);
  assert_true(region_shows_the_work());
}

static void a_child_publishes_everything_again(void **state) {
  (void)state;
  sites_across_fork(FORK_PREPARE);
  region_across_fork(FORK_PREPARE);
  pid_t child = fork();
  region_across_fork(child ? FORK_PARENT : FORK_CHILD);
  sites_across_fork(child ? FORK_PARENT : FORK_CHILD);
  if (child == 0) {
    bool complete = region_shows_the_work();
    work(NULL);
    _exit(!complete);
  }
  int status = -1;
  assert_int_equal(waitpid(child, &status, 0), child);
  assert_int_equal(status, 0);
  assert_true(region_shows_the_work());
}

// Each new peak outdates the deltas of every thread.
static void a_block_that_grows_by_a_byte_makes_few_peaks(void **state) {
  (void)state;
  enum { SIZE = 1 << 30, STEPS = 1000 };
  sites_count(&own_counters, stacks[1], SITE_ALLOCATES, (struct site_amount){1, SIZE});
  size_t peaks = 0;
  for (size_t size = SIZE; size < SIZE + STEPS; size++) {
    uint64_t key = sites_peak_key;
    sites_count_resize(&own_counters, stacks[1 + size % 2], stacks[2 - size % 2], SITE_FREES,
                       (struct site_amount){1, size}, (struct site_amount){1, size + 1});
    peaks += sites_peak_key != key;
  }
  assert_true(peaks < STEPS / 10);
}

static void an_unloaded_module_stays_listed(void **state) {
  (void)state;
  void *library = dlopen("libresolv.so.2", RTLD_NOW);
  uint32_t number = module_at((uintptr_t)dlsym(library, "inet_net_pton"));
  sites_publish_modules();
  const struct region_module *module = region_record(SECTION_MODULES, number - 1);
  assert_false(module->unloaded);
  dlclose(library);
  uint64_t frame;
  stack_unwind(NULL, &frame, 1); // malloc is not ours here, so no capture has seen the dlclose
  sites_publish_modules();
  assert_true(module->unloaded);
  assert_non_null(strstr(module->path, "/libresolv.so"));
  assert_true(module->build_id_size > 0);
}

static void site_zero_takes_what_finds_no_room(void **state) {
  (void)state;
  struct region_section section = region_section(SECTION_SITES);
  for (uint32_t i = section.count; i < section.capacity + 3; i++)
    sites_count(NULL, stack_number(STACKS + i), SITE_ALLOCATES, (struct site_amount){1, 10});
  sites_count(NULL, 0, SITE_ALLOCATES, (struct site_amount){1, 7});
  assert_int_equal(shown_site(0).allocations, 4);
  assert_int_equal(shown_site(0).live_bytes, 37);
  sites_count(NULL, stack_number(STACKS + section.capacity), SITE_FREES,
              (struct site_amount){1, 10});
  assert_int_equal(shown_site(0).live_bytes, 27);
}

int main(void) {
  os_init();
  options_init("stats_size=1M");
  guard_init(true);
  trace_init();
  region_init();
  sites_init();
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(counts_are_exact_once_idle),
      cmocka_unit_test(a_child_publishes_everything_again),
      cmocka_unit_test(a_block_that_grows_by_a_byte_makes_few_peaks),
      cmocka_unit_test(an_unloaded_module_stays_listed),
      cmocka_unit_test(site_zero_takes_what_finds_no_room),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
