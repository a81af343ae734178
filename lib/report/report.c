#include "report/report.h"

#include "base/hooks.h"
#include "base/hunt_record.h"
#include "base/libc.h"
#include "base/os/os.h"
#include "base/os/signals.h"
#include "base/side_stack.h"
#include "report/debugger.h"
#include "report/exclusive.h"
#include "report/explain.h"
#include "report/identity.h"
#include "report/leak_report.h"
#include "report/outcome.h"
#include "report/output/log.h"
#include "report/output/symbolizer.h"
#include "report/repeats.h"
#include "report/suppress/suppressions.h"
#include "stats/dump.h"
#include "stats/region.h"
#include "stats/sites.h"
#include "trace/capture.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

enum { LEAST_DEPTH_HERE = 32 };

struct error_job {
  const struct error *error;
  bool calls_hooks;
  bool reported;
  uintptr_t debugger_frame;
  struct error_notice notice;
  size_t notice_bytes; // mapped at notice.summary, so that it outlasts the report lock
};

struct address_job {
  uintptr_t address;
  const struct error_block *block;
  bool in_heap;
};

struct leak_job {
  struct leak_group *groups;
  size_t count;
  size_t reported_blocks;
};

static uint64_t published;
static bool exit_fails;
static uint64_t blocks_by_guard[2];

void report_init(void) {
  log_init();
  symbolizer_init();
  suppressions_init();
}

// A child answers for its own errors only.
void report_across_fork(enum fork_stage stage) {
  if (stage != FORK_CHILD) return;
  exclusive_reset_in_child();
  symbolizer_forget();
  repeats_reset();
  published = blocks_by_guard[false] = blocks_by_guard[true] = 0;
  exit_fails = false;
}

static void publish_stack(uint64_t *frames, struct stack stack) {
  for (uint32_t i = 0; i < REGION_ERROR_FRAMES; i++)
    frames[i] = i < stack.depth ? stack.frames[i] : 0;
}

static void publish(const struct error *error, struct stack here,
                    const struct description *description) {
  struct region_error *record =
      region_record(SECTION_ERRORS, (uint32_t)(published % REGION_ERRORS));
  region_trim_core();
  sites_publish_modules();
  region_begin_write(&record->sequence);
  record->tid = os_thread_id();
  record->number = ++published;
  record->time_ns = os_wall_nanoseconds();
  record->address = error->address;
  record->block_start = error->block.start;
  record->block_size = error->block.size == SIZE_UNKNOWN ? 0 : error->block.size;
  struct text field = text_in(record->kind, sizeof record->kind);
  text_add(&field, description->kind);
  field = text_in(record->summary, sizeof record->summary);
  text_add(&field, description->summary.bytes);
  publish_stack(record->frames[REGION_STACK_HERE], here);
  publish_stack(record->frames[REGION_STACK_ALLOCATED],
                stack_by_id(error->block.allocated_by.stack));
  publish_stack(record->frames[REGION_STACK_FREED], stack_by_id(error->block.freed_by.stack));
  region_end_write(&record->sequence);
  // Release: a reader that finds the count finds the record.
  store_release(&region_process->errors, published);
}

static void save_snapshot(struct description *description) {
  char path_bytes[PATH_MAX];
  struct text path = text_in(path_bytes, sizeof path_bytes);
  options_expand_path(&path, options.dump_on_error);
  long result = region_dump(options.dump_on_error, REGION_CAUSE_ERROR);
  if (result == 0)
    description_add_note(description, "A snapshot for heapdump and heaptop is in %s", path.bytes);
  else
    description_add_note(description, "No snapshot could be saved in %s: %s.", path.bytes,
                         result == -EEXIST ? "it is not a regular file"
                                           : strerrordesc_np((int)-result));
}

static void prepare_notice(struct error_job *job, const struct description *description) {
  struct text text = log_render(description);
  job->notice = (struct error_notice){job->error, kind_names[job->error->kind], "", ""};
  size_t size = align_up(PHRASE_BYTES + text.length + 1, os_page_size);
  char *copy = (char *)os_map(size, 0);
  if (!copy) return;
  copy_bytes(copy, description->summary.bytes, description->summary.length);
  copy_bytes(copy + PHRASE_BYTES, text.bytes, text.length);
  job->notice.summary = copy;
  job->notice.text = copy + PHRASE_BYTES;
  job->notice_bytes = size;
}

static bool stops_program(const struct error *error) {
  return options.on_error != ON_ERROR_CONTINUE && error->kind != ERROR_UNWRITTEN;
}

static void handle_error(void *argument) {
  struct error_job *job = argument;
  const struct error *error = job->error;
  uint64_t frames[MAX_STACK_DEPTH];
  uint32_t capacity = (uint32_t)max_size(options.stack_depth, LEAST_DEPTH_HERE);
  struct stack here = {.frames = frames, .depth = stack_unwind(error->context, frames, capacity)};
  if (repeats_is_aftermath(error, here)) return;
  if (suppressions_cover_error(error, here)) {
    repeats_count_suppressed();
    return;
  }
  if (!stops_program(error)) {
    store_relaxed(&exit_fails, true);
    if (!repeats_count(error, here)) return;
  }

  struct identity identity = {0};
  if (options.log_format == LOG_HUNT) identity = identity_of(error, here);
  struct description *description = explain_error(error, here);
  description->identity = identity;
  // The launcher makes the further runs itself.
  if (options.log_format == LOG_HUNT)
    description->rerun_options.bytes[description->rerun_options.length = 0] = '\0';
  publish(error, here, description);
  description_name_frames(description);
  if (options.gen_suppressions) suppressions_suggest_for_error(description, error, here);
  job->debugger_frame = debugger_frame_of(here);
  if (options.dump_on_error[0]) save_snapshot(description);
  log_write(description);
  job->reported = true;
  // A hook or a debugger may want a report of its own.
  if (job->calls_hooks)
    prepare_notice(job, description);
  else if (!is_inside(IN_VERIFY) && stops_program(error) && options.on_error != ON_ERROR_PAUSE)
    exclusive_make_last();
}

static void call_hooks(const struct error_job *job) {
  int saved_errno = errno;
  for (size_t i = 0; i < LISTENER_COUNT; i++) {
    error_hook *hook = load_acquire(&hooks.on_error[i]);
    if (hook) CALL_BACK(IN_ERROR_HOOK, hook(&job->notice));
  }
  if (job->notice_bytes > 0) os_unmap((uintptr_t)job->notice.summary, job->notice_bytes);
  errno = saved_errno;
}

void report_error(const struct error *error) {
  NEEDS_STACK(report_error, error);
  if (is_inside(IN_REOPENING)) return;
  struct error_job job = {.error = error};
  for (size_t i = 0; i < LISTENER_COUNT && !is_inside(IN_ERROR_HOOK); i++)
    if (load_relaxed(&hooks.on_error[i])) job.calls_hooks = true;
  if (!run_exclusively(handle_error, &job)) {
    warn("ERROR: %s at 0x%lx, met while another report was being made", kind_names[error->kind],
         error->address);
    signals_abort();
  }
  if (!job.reported) return;
  if (job.calls_hooks) call_hooks(&job);
  debugger_stop(job.debugger_frame,
                error->moment == FOUND_AT_INSTRUCTION && error->block.start && !error->by_pointer &&
                    error->context && !stops_program(error) &&
                    job.debugger_frame == context_register(error->context, REGISTER_IP) + 1);
  if (stops_program(error) && !is_inside(IN_VERIFY)) outcome_stop();
}

void report_count_block(bool guarded) { add_relaxed(&blocks_by_guard[guarded], 1); }

static void write_end(void *type) {
  struct description *description = description_begin(TOPIC_END, type);
  description->identity = (struct identity){.bug = load_relaxed(&blocks_by_guard[true]),
                                            .damage = load_relaxed(&blocks_by_guard[false]),
                                            .evidence = stack_count()};
  log_write(description);
}

static void note_end(char type) {
  if (options.log_format == LOG_HUNT) run_exclusively(write_end, (char[]){type, '\0'});
}

void report_crash(void) {
  region_trim_core();
  note_end(RECORD_CRASH);
}

void report_fatal_fault(const ucontext_t *context) {
  report_crash();
  debugger_stop(context_register(context, REGISTER_IP), false);
}

static void write_address(void *argument) {
  const struct address_job *job = argument;
  struct description *description = explain_address(job->address, job->block, job->in_heap);
  description_name_frames(description);
  log_write_to_standard_error(description);
}

void report_address(uintptr_t address, const struct error_block *block, bool in_heap) {
  static const struct error_block none;
  struct address_job job = {address, block ? block : &none, in_heap};
  if (!run_exclusively(write_address, &job))
    warn("cannot describe 0x%lx while this thread is making a report", address);
}

static void mark_leaks(void *argument) {
  const struct leak_job *job = argument;
  leaks_mark_suppressed(job->groups, job->count);
}

void report_mark_suppressed_leaks(struct leak_group *groups, size_t count) {
  run_exclusively(mark_leaks, &(struct leak_job){.groups = groups, .count = count});
}

static void write_leaks(void *argument) {
  struct leak_job *job = argument;
  job->reported_blocks = leaks_write(job->groups, job->count);
}

size_t report_leaks(struct leak_group *groups, size_t count, bool fails_exit) {
  struct leak_job job = {.groups = groups, .count = count};
  run_exclusively(write_leaks, &job);
  if (fails_exit && job.reported_blocks > 0) store_relaxed(&exit_fails, true);
  return job.reported_blocks;
}

static void write_summary(void *unused) {
  (void)unused;
  const struct description *description = repeats_describe();
  if (description) log_write(description);
}

int report_finish_abruptly(int status) {
  note_end(RECORD_EXIT);
  if (!load_relaxed(&exit_fails)) return status;
  run_exclusively(write_summary, NULL);
  return options.exitcode != 0 ? (int)options.exitcode : status;
}

void report_finish(void) {
  note_end(RECORD_EXIT);
  if (!load_relaxed(&exit_fails)) return;
  run_exclusively(write_summary, NULL);
  // glibc lets an exit handler call exit: it runs the remaining handlers, flushes the streams, and
  // uses the later status.
  if (options.exitcode != 0) exit((int)options.exitcode);
}
