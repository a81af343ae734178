#include "base/anchor.h"
#include "base/meta.h"
#include "base/os/os.h"
#include "base/text.h"
#include "inspector/answer.h"
#include "inspector/image.h"
#include "inspector/load.h"
#include "inspector/state.h"
#include "leaks/peek.h"
#include "leaks/stopping.h"
#include "snapshot/array.h"
#include "snapshot/clock.h"

#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

#define HUGE_PAGES_FROM (4 * MiB)
#define PIECE_BYTES (16 * MiB)

enum { BATCH_PAGES = 4096, ADVICE_POPULATE_WRITE = 23 };

static const struct question *question;
static bool wants_contents;
static int page_map_file;
static uint64_t needed_bytes;

// Gets each run of pages that the program has written.
static void (*take_run)(const struct area *area, struct range run);

static const char *path_of(uint32_t id, const char *name) {
  static char path[64];
  snprintf(path, sizeof path, "/proc/%u/%s", id, name);
  return path;
}

static bool add_mapping(const struct mapping *mapping, void *unused) {
  (void)unused;
  // A process that runs on may change its mappings while they are listed.
  if (image.area_count &&
      mapping->range.start < image.areas[image.area_count - 1].mapping.range.end)
    return true;
  struct area *area = image_add(mapping);
  bool is_anonymous = mapping->name[0] != '/';
  if (!mapping->is_device &&
      (mapping->has_own_pages || (mapping->writable && (mapping->shared || is_anonymous))))
    image_place(area);
  return true;
}

static void list_mappings(void) {
  if (!proc_visit_mappings_in(path_of(question->tid, "smaps"), add_mapping, NULL))
    answer_fail("has ended, or its mappings cannot be read; try again");
}

static void *copy_of(const struct area *area, uintptr_t address) {
  return (void *)(area->copy + address - area->mapping.range.start);
}

static void count_run(const struct area *area, struct range run) {
  (void)area;
  needed_bytes += run.end - run.start;
}

// Page faults take longer than the copying, so they are taken before the pause.
static void prepare_run(const struct area *area, struct range run) {
  volatile char *copy = copy_of(area, run.start);
  size_t size = run.end - run.start;
  if (size >= HUGE_PAGES_FROM) madvise((void *)copy, size, MADV_HUGEPAGE);
  if (madvise((void *)copy, size, ADVICE_POPULATE_WRITE) == 0) return;
  for (size_t at = 0; at < size; at += os_page_size) copy[at] = 0;
}

// If the tool has been killed, this ends the pause.
static void stop_if_abandoned(size_t coming_bytes) {
  static size_t unchecked_bytes;
  if ((unchecked_bytes += coming_bytes) < PIECE_BYTES) return;
  unchecked_bytes = 0;
  if (poll(&(struct pollfd){.fd = STDOUT_FILENO}, 1, 0) > 0) _exit(EXIT_FAILURE);
}

// The first way is faster. The second also reads what is protected, and needs no permission of
// our own. Neither can read a guard marker.
static void copy_run(const struct area *area, struct range run) {
  image_note_data(run);
  while (run.start < run.end) {
    struct iovec to = {copy_of(area, run.start), MIN(run.end - run.start, PIECE_BYTES)};
    stop_if_abandoned(to.iov_len);
    struct iovec from = {(void *)run.start, to.iov_len};
    ssize_t count = process_vm_readv((pid_t)question->tid, &to, 1, &from, 1, 0);
    if (count <= 0) count = pread(TARGET_DESCRIPTOR, to.iov_base, to.iov_len, (off_t)run.start);
    run.start += count > 0 ? (size_t)count : os_page_size;
  }
}

static void visit_area(const struct area *area, struct range range) {
  static uint64_t entries[BATCH_PAGES];
  uintptr_t run_start = range.start;
  for (uintptr_t at = range.start; at < range.end;) {
    size_t bytes = MIN((range.end - at) / os_page_size, BATCH_PAGES) * sizeof *entries;
    bool known = pread(page_map_file, entries, bytes,
                       (off_t)(at / os_page_size * sizeof *entries)) == (ssize_t)bytes;
    for (size_t i = 0; i < bytes / sizeof *entries; i++, at += os_page_size) {
      if (!known || page_is_written(entries[i], area->mapping.shared)) continue;
      if (run_start < at) take_run(area, (struct range){run_start, at});
      run_start = at + os_page_size;
    }
  }
  if (run_start < range.end) take_run(area, (struct range){run_start, range.end});
}

static void visit_range(struct range range) {
  range = (struct range){align_down(range.start, os_page_size), align_up(range.end, os_page_size)};
  for (const struct area *area;
       (area = image_area_from(range.start)) && area->mapping.range.start < range.end;
       range.start = area->mapping.range.end) {
    struct range whole = area->mapping.range;
    if (area->copy && (area->mapping.has_own_pages || area->mapping.shared))
      visit_area(area, (struct range){MAX(whole.start, range.start), MIN(whole.end, range.end)});
  }
}

static void visit_wanted(void (*take)(const struct area *area, struct range run)) {
  take_run = take;
  if (wants_contents)
    visit_range((struct range){0, SIZE_MAX / 2});
  else
    meta_visit_mappings(visit_range);
}

static uint64_t available_bytes(void) {
  static const char label[] = "MemAvailable:";
  char text[1024];
  os_read_file("/proc/meminfo", text, sizeof text);
  const char *figure = strstr(text, label);
  return figure ? strtoull(figure + strlen(label), NULL, 10) * KiB : UINT64_MAX;
}

// Should memory run out after all, the kernel is to kill us rather than the target.
static void prepare_memory(void) {
  int score = open("/proc/self/oom_score_adj", O_WRONLY);
  if (score >= 0) dprintf(score, "1000");
  if (score >= 0) close(score);
  list_mappings();
  visit_wanted(count_run);
  if (needed_bytes > available_bytes())
    answer_fail("has %lu MiB to copy, and only %lu MiB of memory are free; inspect a core of it",
                needed_bytes / MiB, available_bytes() / MiB);
  visit_wanted(prepare_run);
  image_restart();
  image.may_move = true;
}

static void take_copy(const struct world *world) {
  (void)world;
  list_mappings();
  state_import(question->anchor);
  visit_wanted(copy_run);
}

static void add_threads(const struct world *world) {
  const struct stopped_thread *threads = world->threads.items;
  size_t end = world->registers.count;
  for (size_t i = world->threads.count; i-- > 0;) {
    if (!threads[i].held) continue;
    size_t first = threads[i].first_register;
    image_add_thread(threads[i].tid, (const char *)world->registers.items + first, end - first);
    end = first;
  }
}

static void copy_while_stopped(void) {
  static struct world world;
  struct stopping stopping = {&world, take_copy, question->pid,
                              .task_directory = os_open(path_of(question->pid, "task"))};
  image.world.forked = process_is_forked(&stopping);
  if (!stopping_begin(&world)) answer_fail("cannot be inspected: out of memory; free some");
  uint64_t start_ns = steady_ns();
  if (!stop_by_tracer(&stopping))
    answer_fail("could not be paused: it has ended, a thread is stuck in the kernel, or a sandbox "
                "forbids ptrace; in a container, allow it with --cap-add=SYS_PTRACE");
  answer_totals.paused_ns = steady_ns() - start_ns;
  add_threads(&world);
}

void load_process(const struct question *asked, bool with_contents) {
  question = asked;
  wants_contents = with_contents;
  page_map_file = open(path_of(question->tid, "pagemap"), O_RDONLY);
  image.live_memory = TARGET_DESCRIPTOR;
  state_import(question->anchor);
  prepare_memory();
  if (question->is_held)
    take_copy(NULL);
  else
    copy_while_stopped();
  image_settle();
  image.has_contents = with_contents;
}
