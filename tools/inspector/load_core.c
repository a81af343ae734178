#include "base/os/os.h"
#include "inspector/answer.h"
#include "inspector/image.h"
#include "inspector/load.h"
#include "leaks/stopping.h"
#include "snapshot/core/core.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define COPY_BYTES (1 * MiB)

// The next run of the file that is no hole, in whole pages of a load; empty at its end.
static struct range next_data(const struct core_load *load, uint64_t from, uint64_t size) {
  off_t start = lseek(TARGET_DESCRIPTOR, (off_t)(load->offset + from), SEEK_DATA);
  if (start < 0) return (struct range){errno == ENXIO ? size : from, size};
  off_t end = lseek(TARGET_DESCRIPTOR, start, SEEK_HOLE);
  uint64_t first = MIN(align_down((uint64_t)start - load->offset, os_page_size), size);
  return (struct range){
      first, end <= start ? size : MIN(align_up((uint64_t)end - load->offset, os_page_size), size)};
}

static bool is_zero(const char *bytes, size_t size) {
  return bytes[0] == 0 && memcmp(bytes, bytes + 1, size - 1) == 0;
}

// Zeros take no memory, even if the file has lost its holes.
static void copy_run(const struct core_load *load, const struct area *area, struct range run) {
  static char bytes[COPY_BYTES];
  for (size_t size = 0; run.start < run.end; run.start += size) {
    size = MIN(run.end - run.start, sizeof bytes);
    if (pread(TARGET_DESCRIPTOR, bytes, size, (off_t)(load->offset + run.start)) != (ssize_t)size)
      answer_fail("cannot be read to its end; copy it again");
    for (size_t at = 0; at < size; at += os_page_size) {
      if (is_zero(bytes + at, os_page_size)) continue;
      memcpy((void *)(area->copy + run.start + at), bytes + at, os_page_size);
      image_note_data(range_at(load->start + run.start + at, os_page_size));
    }
  }
}

static void add_load(const struct core *core, const struct core_load *load, bool is_first_stack) {
  size_t size = align_down(load->present, os_page_size);
  struct area *area = image_add(&(struct mapping){.range = range_at(load->start, load->size),
                                                  .readable = true,
                                                  .writable = load->writable,
                                                  .has_own_pages = size > 0,
                                                  .name = is_first_stack ? "[stack]"
                                                          : load->path   ? load->path
                                                                         : ""});
  if (load->present < load->saved) image.lacks_roots = true;
  if (size == 0) return;
  if ((load->start | load->size) % os_page_size != 0)
    answer_fail("comes from a machine with another page size; read it there");
  image_place(area);
  area->held_end = load->start + size;
  if (size < load->size) mprotect((void *)(area->copy + size), load->size - size, PROT_NONE);
  // gdb does not align what it writes.
  bool is_mapped = !core->by_gdb && load->offset % os_page_size == 0 &&
                   mmap((void *)area->copy, size, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_FIXED | MAP_NORESERVE, TARGET_DESCRIPTOR,
                        (off_t)load->offset) != MAP_FAILED;
  for (struct range run = {0}; run = next_data(load, run.end, size), run.start < run.end;) {
    if (is_mapped)
      image_note_data(range_at(load->start + run.start, run.end - run.start));
    else
      copy_run(load, area, run);
  }
}

static void add_threads(const struct core *core) {
  for (size_t i = 0; i < core->threads.count; i++) {
    const struct core_thread *thread = &core->threads.items[i];
    size_t end = i + 1 < core->threads.count ? thread[1].first_register : core->registers.count;
    image_add_thread(thread->tid, core->registers.items + thread->first_register,
                     end - thread->first_register);
  }
  image.world.forked = core->task_flags & TASK_FORKED;
  if (core->threads.count == 0 || core_is_cut_short(core)) image.lacks_roots = true;
}

void load_core(void) {
  struct message failure;
  struct core *core = core_open(TARGET_DESCRIPTOR, "file", &failure);
  if (!core) answer_fail("has changed: %s", failure.text);
  if (!core->is_native)
    answer_fail("comes from another kind of processor; read it on such a machine");
  for (size_t i = 0; i < core->loads.count; i++) {
    const struct core_load *load = &core->loads.items[i];
    add_load(core, load, core->first_stack - load->start < load->size);
  }
  image_settle();
  image.has_contents = true;
  add_threads(core);
  image.may_be_gappy = core->by_gdb;
  // Newer C libraries put markers below the threads' stacks.
  const struct stopped_thread *threads = image.world.threads.items;
  for (size_t i = 0; i < image.world.threads.count; i++) {
    uintptr_t top = threads[i].stack_pointer + RED_ZONE_BYTES;
    const struct area *area = image_area_at(top);
    image_note_guard(top);
    if (area && top >= area->held_end) image.lacks_roots = true;
  }
  core_close(core);
}
