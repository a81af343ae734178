// mimalloc's statistics as text.
#include "compat/mimalloc/figures.h"
#include "engine/start.h"

enum { TEXT_BYTES = 1024 };

static size_t allocations_at_reset;

static void add_row(struct text *text, const char *name, size_t number, const char *unit) {
  text_format(text, "%16s: %14zu%s\n", name, number, unit);
}

static void add_process(struct text *text, const struct statistics *now) {
  struct process_facts facts = mi_facts_from(now);
  add_row(text, "committed", facts.committed, " bytes");
  add_row(text, "rss", facts.resident, " bytes");
  add_row(text, "elapsed", facts.elapsed, " ms");
  add_row(text, "user", facts.user, " ms");
  add_row(text, "system", facts.system, " ms");
}

static void print_stats(mi_output_fun *out, void *argument) {
  struct statistics now = library_statistics();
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
  add_process(&text, &now);
  mi_print(out, argument, text);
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

EXPORT void mi_heap_stats_merge_to_subproc(void) { library_statistics(); }

static void print_part(const char *name, struct statistics sum, mi_output_fun *out,
                       void *argument) {
  char bytes[TEXT_BYTES];
  struct text text = text_in(bytes, sizeof bytes);
  text_format(&text, "heap stats: Heapward, %s\n", name);
  add_row(&text, "live blocks", sum.live_blocks, "");
  add_row(&text, "live", sum.live_bytes, " bytes");
  add_row(&text, "committed", sum.active_bytes, " bytes");
  mi_print(out, argument, text);
}

EXPORT void mi_thread_stats_print_out(mi_output_fun *out, void *argument) {
  print_part("this thread's heaps", mi_figures_of_thread(), out, argument);
}

EXPORT void mi_heap_stats_print_out(struct hw_heap *handle, mi_output_fun *out, void *argument) {
  print_part("one heap", mi_figures_of_heap(handle, __func__), out, argument);
}

EXPORT void mi_subproc_stats_print_out(struct hw_heap *subprocess, mi_output_fun *out,
                                       void *argument) {
  if (shared_heap_at(subprocess))
    print_part("one subprocess", mi_figures_of_subprocess(subprocess), out, argument);
  else
    print_stats(out, argument);
}

struct output {
  mi_output_fun *out;
  void *argument;
};

static bool print_heap(struct hw_heap *handle, void *context) {
  const struct output *output = context;
  mi_heap_stats_print_out(handle, output->out, output->argument);
  return true;
}

EXPORT void mi_subproc_heap_stats_print_out(struct hw_heap *subprocess, mi_output_fun *out,
                                            void *argument) {
  mi_subproc_visit_heaps(subprocess, print_heap, &(struct output){out, argument});
  mi_subproc_stats_print_out(subprocess, out, argument);
}

EXPORT void mi_process_info_print_out(mi_output_fun *out, void *argument) {
  struct statistics now = library_statistics();
  char bytes[TEXT_BYTES];
  struct text text = text_in(bytes, sizeof bytes);
  add_process(&text, &now);
  mi_print(out, argument, text);
}

EXPORT void mi_process_info_print(void) { mi_process_info_print_out(NULL, NULL); }
