// mlockall, for the program's mappings and blocks. Ours are locked only where they are touched.
#include "base/os/os.h"
#include "base/os/proc.h"
#include "base/os/reservations.h"
#include "core/page/walk.h"
#include "elf/loader.h"
#include "engine/start.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>

// Linux 5.14; missing from older headers.
enum { ADVICE_POPULATE_WRITE = 23 };

struct sweep {
  bool locks; // or else only counts
  size_t bytes;
};

static void take(struct sweep *sweep, uintptr_t start, uintptr_t end) {
  if (start >= end) return;
  sweep->bytes += end - start;
  if (sweep->locks) OS_CALL(SYS_mlock, start, end - start);
}

// The kernel may have joined a mapping of ours to one of the program's.
static bool take_programs_part(const struct mapping *mapping, void *sweep) {
  for (uintptr_t start = mapping->range.start, end = mapping->range.end; start < end;) {
    struct range ours = reservations_next(start);
    if (own_library.end > start && own_library.start < ours.start)
      ours = (struct range){own_library.start, align_up(own_library.end, os_page_size)};
    for (uintptr_t at = start; at < min_size(end, ours.start); at += SLICE_BYTES) {
      const struct page *huge = at >> 48 ? NULL : page_map_find(at);
      if (huge) ours = (struct range){huge->start, max_size(huge->start + huge->size, at + 1)};
    }
    take(sweep, start, min_size(end, ours.start));
    start = ours.end;
  }
  return true;
}

// False without /proc.
static bool sweep_mappings(struct sweep *sweep) {
  return proc_visit_mappings(false, take_programs_part, sweep);
}

// RLIMIT_MEMLOCK is held against the whole address space, of which most may be ours.
static bool program_alone_fits(void) {
  struct rlimit limit = {0};
  struct sweep count = {0};
  OS_CALL(SYS_prlimit64, 0, RLIMIT_MEMLOCK, 0, &limit);
  return sweep_mappings(&count) && count.bytes <= limit.rlim_cur;
}

struct heap_sweep {
  bool populates;
  const struct page *last_page;
};

static bool lock_block(const struct block *block, void *context) {
  struct heap_sweep *sweep = context;
  const struct page *page = block->page;
  bool live = is_live(block->state);
  if (page != sweep->last_page && (live || !page->segment->huge)) {
    os_lock_lazily(page->start, page->size);
    sweep->last_page = page;
  }
  uintptr_t start = align_up(block->start, os_page_size), end = block->start + block->size;
  if (sweep->populates && live && start < end)
    OS_CALL(SYS_madvise, start, end - start, ADVICE_POPULATE_WRITE);
  return true;
}

static long lock_current(int flags) {
  bool populates = !(flags & MCL_ONFAULT);
  long result = OS_CALL(SYS_mlockall, flags | MCL_ONFAULT);
  bool piecemeal = result == -ENOMEM && program_alone_fits();
  if (result != 0 && !piecemeal) return result;
  if (populates || piecemeal) sweep_mappings(&(struct sweep){.locks = true});
  walk_slots(&(struct walk){0}, lock_block, &(struct heap_sweep){.populates = populates});
  return 0;
}

static int with_errno(long result) {
  if (!os_failed(result)) return (int)result;
  errno = (int)-result;
  return -1;
}

EXPORT int mlockall(int flags) {
  library_ensure_started();
  bool locked_before = os_locks_new_mappings();
  os_lock_new_mappings_lazily(true);
  long result = flags & MCL_CURRENT ? lock_current(flags) : OS_CALL(SYS_mlockall, flags);
  // Without MCL_CURRENT, this leaves what is mapped as it is.
  if (result == 0 && flags & MCL_CURRENT && flags & MCL_FUTURE)
    result = OS_CALL(SYS_mlockall, flags & ~MCL_CURRENT);
  if (result != 0) os_lock_new_mappings_lazily(locked_before);
  return with_errno(result);
}

EXPORT int munlockall(void) {
  long result = OS_CALL(SYS_munlockall);
  if (result == 0) os_lock_new_mappings_lazily(false);
  return with_errno(result);
}
