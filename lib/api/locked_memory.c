// mlockall, for the program's mappings and blocks. Ours are locked only where they are touched.
#include "api/start.h"
#include "base/reservations.h"
#include "core/walk.h"
#include "trace/frames.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>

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
static void take_programs_part(struct sweep *sweep, uintptr_t start, uintptr_t end) {
  while (start < end) {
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
}

// Each line starts with "START-END ". False without /proc.
static bool sweep_mappings(struct sweep *sweep) {
  long file = OS_CALL(SYS_openat, AT_FDCWD, "/proc/self/maps", O_RDONLY | O_CLOEXEC);
  if (os_failed(file)) return false;
  uintptr_t bounds[2] = {0};
  size_t field = 0;
  char chunk[KiB];
  for (long count; (count = OS_CALL(SYS_read, file, chunk, sizeof chunk)) > 0;) {
    for (const char *at = chunk; at < chunk + count; at++) {
      if (*at == '\n') {
        take_programs_part(sweep, bounds[0], bounds[1]);
        field = bounds[0] = bounds[1] = 0;
      } else if (*at == '-' || *at == ' ') {
        field++;
      } else if (field < COUNT_OF(bounds)) {
        bounds[field] = bounds[field] * 16 + (uintptr_t)(*at <= '9' ? *at - '0' : *at - 'a' + 10);
      }
    }
  }
  OS_CALL(SYS_close, file);
  return true;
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
