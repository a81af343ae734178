// What mimalloc tells a program: errors, statistics and facts about the process.
#include "base/hooks.h"
#include "base/os/os.h"
#include "base/os/proc.h"
#include "compat/mimalloc/mi.h"
#include "core/heap/membership.h"
#include "engine/arenas.h"
#include "engine/start.h"
#include "stats/region.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

enum { TEXT_BYTES = 1024, THOUSAND = 1000, MILLION = 1000000 };

typedef void mi_output_fun(const char *message, void *argument);
typedef void mi_error_fun(int code, void *argument);

// Each function is stored with release and loaded with acquire, so that its argument is there.
static mi_output_fun *output_function;
LEAK_ROOT static void *output_argument;
static mi_error_fun *error_function;
LEAK_ROOT static void *error_argument;

static size_t allocations_at_reset;
static size_t peak_committed;

// To `out`, or else the registered function, or else standard error.
static void print(mi_output_fun *out, void *argument, struct text text) {
  if (!out) {
    out = load_acquire(&output_function);
    argument = load_relaxed(&output_argument);
  }
  if (out)
    out(text.bytes, argument);
  else
    write_fully(STDERR_FILENO, text.bytes, text.length);
}

static void call_error_function(int code) {
  mi_error_fun *function = load_acquire(&error_function);
  if (function) function(code, load_relaxed(&error_argument));
}

static void tell_program(const struct error_notice *notice) {
  mi_output_fun *out = load_acquire(&output_function);
  if (out) out(notice->text, load_relaxed(&output_argument));
  switch (notice->error->kind) {
  case ERROR_DOUBLE_FREE: call_error_function(EAGAIN); break;
  case ERROR_INVALID_FREE:
  case ERROR_FAMILY_MISMATCH:
  case ERROR_SIZE_MISMATCH:
  case ERROR_INVALID_HEAP: call_error_function(EINVAL); break;
  default: call_error_function(EFAULT); break;
  }
}

EXPORT void mi_register_output(mi_output_fun *out, void *argument) {
  store_relaxed(&output_argument, argument);
  store_release(&output_function, out);
  store_release(&hooks.on_error[LISTENER_MIMALLOC], tell_program);
}

EXPORT void mi_register_error(mi_error_fun *function, void *argument) {
  store_relaxed(&error_argument, argument);
  store_release(&error_function, function);
  store_release(&hooks.on_error[LISTENER_MIMALLOC], tell_program);
}

void *mi_refuse(size_t size) {
  if (mi_option_is_on(MI_OPTION_SHOW_ERRORS) || mi_option_is_on(MI_OPTION_VERBOSE)) {
    char bytes[96];
    struct text text = text_in(bytes, sizeof bytes);
    text_format(&text, "heapward: cannot allocate %zu bytes\n", size);
    print(NULL, NULL, text);
  }
  call_error_function(size > PTRDIFF_MAX ? EOVERFLOW : ENOMEM);
  errno = ENOMEM;
  return NULL;
}

struct process_facts {
  size_t elapsed, user, system; // milliseconds
  size_t resident, peak_resident, committed, peak_committed;
  size_t faults;
};

static size_t milliseconds_in(struct timeval time) {
  return (size_t)(time.tv_sec * THOUSAND + time.tv_usec / THOUSAND);
}

static struct process_facts facts_from(const struct statistics *now) {
  struct rusage usage = {0};
  OS_CALL(SYS_getrusage, RUSAGE_SELF, &usage);
  uint64_t time = os_wall_nanoseconds();
  struct process_facts facts = {
      .elapsed = (time - min_size(time, region_process->started_ns)) / MILLION,
      .user = milliseconds_in(usage.ru_utime),
      .system = milliseconds_in(usage.ru_stime),
      .resident = proc_resident().bytes,
      .committed = now->active_bytes + now->dirty_bytes + now->metadata_bytes,
      .faults = (size_t)usage.ru_majflt};
  facts.peak_resident = max_size((size_t)usage.ru_maxrss * KiB, facts.resident);
  facts.peak_committed =
      max_size(max_size(facts.committed, now->peak_live_bytes), load_relaxed(&peak_committed));
  store_relaxed(&peak_committed, facts.peak_committed);
  return facts;
}

EXPORT void mi_process_info(size_t *elapsed, size_t *user, size_t *system, size_t *resident,
                            size_t *peak_resident, size_t *committed, size_t *most_committed,
                            size_t *faults) {
  struct statistics now = library_statistics();
  struct process_facts facts = facts_from(&now);
  if (elapsed) *elapsed = facts.elapsed;
  if (user) *user = facts.user;
  if (system) *system = facts.system;
  if (resident) *resident = facts.resident;
  if (peak_resident) *peak_resident = facts.peak_resident;
  if (committed) *committed = facts.committed;
  if (most_committed) *most_committed = facts.peak_committed;
  if (faults) *faults = facts.faults;
}

static void add_row(struct text *text, const char *name, size_t number, const char *unit) {
  text_format(text, "%16s: %14zu%s\n", name, number, unit);
}

static void print_stats(mi_output_fun *out, void *argument) {
  struct statistics now = library_statistics();
  struct process_facts facts = facts_from(&now);
  size_t earlier = min_size(now.allocations, load_relaxed(&allocations_at_reset));
  char bytes[TEXT_BYTES];
  struct text text = text_in(bytes, sizeof bytes);
  text_add(&text, "heap stats: Heapward, the whole process\n");
  add_row(&text, "allocations", now.allocations - earlier, "");
  add_row(&text, "live blocks", now.live_blocks, "");
  add_row(&text, "live", now.live_bytes, " bytes");
  add_row(&text, "peak live", now.peak_live_bytes, " bytes");
  add_row(&text, "quarantined", now.quarantined_bytes, " bytes");
  add_row(&text, "reserved", now.reserved_bytes, " bytes");
  add_row(&text, "committed", facts.committed, " bytes");
  add_row(&text, "rss", facts.resident, " bytes");
  add_row(&text, "elapsed", facts.elapsed, " ms");
  add_row(&text, "user", facts.user, " ms");
  add_row(&text, "system", facts.system, " ms");
  print(out, argument, text);
}

EXPORT void mi_stats_print_out(mi_output_fun *out, void *argument) { print_stats(out, argument); }

EXPORT void mi_stats_print(void *ignored) {
  (void)ignored;
  print_stats(NULL, NULL);
}

__attribute__((destructor)) static void print_stats_at_exit(void) {
  if (mi_wants_stats_at_exit()) print_stats(NULL, NULL);
}

EXPORT void mi_stats_reset(void) {
  store_relaxed(&allocations_at_reset, library_statistics().allocations);
}

// Every thread's counts are in the totals already; this brings the peak up to date.
EXPORT void mi_stats_merge(void) { library_statistics(); }

struct holdings {
  size_t pages, blocks, bytes;
};

static bool add_holding(const struct area *area, void *block, size_t size, void *context) {
  (void)area;
  struct holdings *sum = context;
  *(block ? &sum->blocks : &sum->pages) += 1;
  if (block) sum->bytes += size;
  return true;
}

EXPORT void mi_thread_stats_print_out(mi_output_fun *out, void *argument) {
  struct holdings sum = {0};
  struct thread *thread = heaps_thread();
  if (thread) {
    heap_visit(&thread->heap, true, add_holding, &sum);
    LIST_FOR_EACH (node, &thread->heaps) {
      const struct heap *heap = CONTAINER_OF(node, struct heap, node);
      if (heap->handle) heap_visit(heap, true, add_holding, &sum);
    }
  }
  char bytes[TEXT_BYTES];
  struct text text = text_in(bytes, sizeof bytes);
  text_add(&text, "heap stats: Heapward, this thread's heaps\n");
  add_row(&text, "pages", sum.pages, "");
  add_row(&text, "live blocks", sum.blocks, "");
  add_row(&text, "live", sum.bytes, " bytes");
  print(out, argument, text);
}

EXPORT void mi_debug_show_arenas(void) {
  for (int number = 1; number <= MOST_ARENAS; number++) {
    const struct arena *arena = arena_by_number(number);
    if (!arena) continue;
    char bytes[128];
    struct text text = text_in(bytes, sizeof bytes);
    text_format(&text, "arena %d: %zu bytes at 0x%lx, %zu of them free%s\n", number,
                arena->slices.count * SLICE_BYTES, arena->slices.start,
                load_relaxed(&arena->slices.free_count) * SLICE_BYTES,
                arena->exclusive ? ", exclusive" : "");
    print(NULL, NULL, text);
  }
}
