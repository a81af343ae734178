// Hands made-up records to the report layer, for what a real heap cannot be made to do on demand.
// It is linked with the engine, and keeps glibc's malloc.
#include "base/hooks.h"
#include "base/os/guard.h"
#include "base/os/os.h"
#include "report/exclusive.h"
#include "report/output/helper.h"
#include "report/report.h"
#include "stats/region.h"
#include "stats/sites.h"
#include "trace/capture.h"
#include "trace/modules.h"
#include "trace/stack_table.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MANY_GROUPS = 3000 };

static const struct error double_free = {.kind = ERROR_DOUBLE_FREE,
                                         .moment = FOUND_AT_CALL,
                                         .function = "free",
                                         .address = 0x1000,
                                         .block = {.start = 0x1000, .size = 8, .freed = true}};

static stack_id stack_in(void (*function)(void), uint64_t second_frame) {
  uint64_t frames[] = {frame_at((uintptr_t)function + 1), second_frame};
  return stack_table_enter(frames, second_frame ? 2 : 1, false);
}

static void small_site(void) { puts("small"); }
static void large_site(void) { puts("large"); }
static void child_site(void) { puts("child"); }

static void report_three_leaks(bool fails_exit) {
  struct leak_group groups[] = {
      {.stack = stack_in(child_site, 0), .indirect = true, .blocks = 5, .bytes = 500},
      {.stack = stack_in(small_site, 0), .blocks = 1, .bytes = 1},
      {.stack = stack_in(large_site, 0), .blocks = 2, .bytes = 64, .example = 0x1000}};
  printf("%zu\n", report_leaks(groups, COUNT_OF(groups), fails_exit));
}

static void leaks_at_exit(void) { report_three_leaks(true); }
static void leaks_on_demand(void) { report_three_leaks(false); }

// More distinct frames than one run of the symbolizer takes.
static void many_leaks(void) {
  static struct leak_group groups[MANY_GROUPS];
  static void (*const sites[])(void) = {small_site, large_site};
  for (size_t i = 0; i < MANY_GROUPS; i++) {
    uint64_t caller = frame_at((uintptr_t)groups + i + 1);
    groups[i] = (struct leak_group){
        .stack = stack_in(sites[i % 2], caller), .blocks = 1, .bytes = i * 7919 % MANY_GROUPS};
  }
  report_leaks(groups, MANY_GROUPS, true);
}

static void addresses(void) {
  struct error_block block = {.start = 0x1000, .size = 80, .family = FAMILY_NEW_ARRAY};
  block.allocated_by = (struct event){stack_in(large_site, 0), os_thread_id()};
  report_address(0x1000, &block, true);
  block.freed = true;
  block.freed_by = (struct event){stack_in(small_site, 0), os_thread_id()};
  report_address(0x1051, &block, true);
  report_address(0x2000, NULL, true);
  void *foreign = malloc(10);
  report_address((uintptr_t)foreign, NULL, false);
  free(foreign);
}

static void print_notice(const struct error_notice *notice) {
  printf("%s|%s|%d\n", notice->kind, notice->summary, strstr(notice->text, "ERROR") != NULL);
  fflush(stdout);
  errno = EIO;
  if (options.on_error == ON_ERROR_CONTINUE)
    report_error(&(struct error){.kind = ERROR_FREE_LIST, .moment = FOUND_LATER});
}

static void hook(void) {
  hooks.on_error[LISTENER_HEAPWARD] = print_notice;
  errno = EDOM;
  report_error(&double_free);
  if (errno == EDOM) puts("errno kept");
}

static void report_inside(void *unused) {
  (void)unused;
  report_error(&double_free);
}

static void recursion(void) { run_exclusively(report_inside, NULL); }

static void run_slow_helper(void *unused) {
  (void)unused;
  char bytes[2][8];
  struct text input = text_in(bytes[0], sizeof bytes[0]);
  struct text output = text_in(bytes[1], sizeof bytes[1]);
  struct helper_job job = {.arguments = (const char *const[]){"/bin/sleep", "600", NULL},
                           .environment = (const char *const[]){NULL},
                           .input = &input,
                           .output = &output,
                           .milliseconds = 50};
  helper_run(&job);
  if (job.result == HELPER_TIMED_OUT) puts("timed out");
}

static void slow_helper(void) { run_exclusively(run_slow_helper, NULL); }

static void race(void) {
  struct error error = double_free;
  error.moment = FOUND_LATER;
  error.function = "malloc";
  report_error(&error);
}

static void ring(void) {
  for (size_t size = 1; size <= REGION_ERRORS + 2; size++)
    report_error(&(struct error){.kind = ERROR_OVERFLOW,
                                 .access = ACCESS_WRITE,
                                 .moment = FOUND_LATER,
                                 .address = 0x1000 + size,
                                 .block = {.start = 0x1000, .size = size}});
  const struct region_error *record = region_record(SECTION_ERRORS, 1);
  printf("%lu %lu %s: %s\n", region_process->errors, record->number, record->kind, record->summary);
}

int main(int argc, char **argv) {
  static const struct {
    const char *name;
    void (*run)(void);
  } scenarios[] = {{"leaks-at-exit", leaks_at_exit},
                   {"leaks-on-demand", leaks_on_demand},
                   {"many-leaks", many_leaks},
                   {"addresses", addresses},
                   {"hook", hook},
                   {"recursion", recursion},
                   {"slow-helper", slow_helper},
                   {"race", race},
                   {"ring", ring}};
  os_init();
  options_init(argc > 2 ? argv[2] : NULL);
  guard_init(true);
  trace_init();
  region_init();
  sites_init();
  report_init();
  for (size_t i = 0; argc > 1 && i < COUNT_OF(scenarios); i++)
    if (strcmp(argv[1], scenarios[i].name) == 0) scenarios[i].run();
  report_finish();
  return 0;
}
