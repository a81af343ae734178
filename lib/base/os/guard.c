#include "base/os/guard.h"

#include "base/anchor.h"
#include "base/libc.h"
#include "base/os/apart.h"
#include "base/os/os.h"
#include "base/os/proc.h"

#include <errno.h>
#include <sys/mman.h>

// Linux 6.13; missing from older headers.
enum { ADVICE_GUARD_INSTALL = 102, ADVICE_GUARD_REMOVE = 103 };

// A guard or a window splits one mapping into three. We take a quarter of what is allowed.
enum { DEFAULT_MAX_MAP_COUNT = 65530, MAPPINGS_PER_SPLIT = 2, HOST_SHARE = 4 };

// Where there are markers too.
enum { MOST_MAPPED_FENCES = 2048 };

static bool markers;
static size_t split_budget;
static size_t splits;
INSPECTED(guard, markers);

// An emulator may accept a marker without installing it, so look.
static bool markers_work(void) {
  uintptr_t page = os_map(os_page_size, 0);
  if (!page) return false;
  bool work =
      OS_CALL(SYS_madvise, page, os_page_size, ADVICE_GUARD_INSTALL) == 0 && !os_can_read(page);
  os_unmap(page, os_page_size);
  return work;
}

static size_t max_map_count(void) {
  char digits[16];
  const char *at = digits;
  bool known = os_read_file("/proc/sys/vm/max_map_count", digits, sizeof digits) > 0;
  return known ? proc_number(&at, 10) : DEFAULT_MAX_MAP_COUNT;
}

void guard_init(bool try_markers) {
  markers = try_markers && markers_work();
  split_budget = markers ? MOST_MAPPED_FENCES : max_map_count() / HOST_SHARE / MAPPINGS_PER_SPLIT;
}

bool guard_has_markers(void) { return markers; }
bool guard_has_room(void) { return markers || load_relaxed(&splits) + 2 <= split_budget; }

size_t guard_percent_used(void) {
  return markers ? 0 : 100 * load_relaxed(&splits) / max_size(split_budget, 1);
}

static bool install_markers(uintptr_t start, size_t size) {
  long result = OS_CALL(SYS_madvise, start, size, ADVICE_GUARD_INSTALL);
  if (result == -EINVAL) {
    // Markers are refused in locked memory, but stay when it is locked again.
    OS_CALL(SYS_munlock, start, size);
    result = OS_CALL(SYS_madvise, start, size, ADVICE_GUARD_INSTALL);
    os_lock_lazily(start, size);
  }
  return result == 0;
}

static bool remove_markers(uintptr_t start, size_t size) {
  return OS_CALL(SYS_madvise, start, size, ADVICE_GUARD_REMOVE) == 0;
}

static bool split_mapping(uintptr_t start, size_t size, bool accessible) {
  if (add_relaxed(&splits, 1) <= split_budget && os_protect(start, size, accessible)) return true;
  subtract_relaxed(&splits, 1);
  return false;
}

static bool join_mapping(uintptr_t start, size_t size, bool accessible) {
  if (!os_protect(start, size, accessible)) return false;
  subtract_relaxed(&splits, 1);
  return true;
}

static bool install_markers_whole(uintptr_t start, size_t size) {
  if (install_markers(start, size)) return true;
  // A failure may come half-way.
  remove_markers(start, size);
  return false;
}

bool guard_install(uintptr_t start, size_t size) {
  if (!markers) return split_mapping(start, size, false);
  if (!install_markers_whole(start, size)) return false;
  apart_add_guard(start, size);
  return true;
}

bool guard_remove(uintptr_t start, size_t size) {
  if (!markers) return join_mapping(start, size, true);
  apart_remove_guard(start, size);
  return remove_markers(start, size);
}

struct fence fence_put_up(uintptr_t start, size_t size) {
  if (split_mapping(start, size, false)) return (struct fence){start, false};
  bool marked = markers && install_markers_whole(start, size);
  return (struct fence){marked ? start : 0, marked};
}

bool fence_take_down(struct fence fence, size_t size) {
  if (!fence.start) return true;
  return fence.is_marked ? remove_markers(fence.start, size)
                         : join_mapping(fence.start, size, true);
}

void fence_forget(struct fence fence) {
  if (fence.start && !fence.is_marked) subtract_relaxed(&splits, 1);
}

bool guard_open_window(uintptr_t start, size_t size, bool lasting) {
  if (!markers) return split_mapping(start, size, true);
  apart_add_window(start, size, lasting);
  return remove_markers(start, size);
}

void guard_close_window(uintptr_t start, size_t size) {
  if (markers) {
    if (install_markers(start, size)) return;
    if (remove_markers(start, size)) fill_bytes(start, 0, size);
  } else {
    os_purge(start, size);
    join_mapping(start, size, false);
  }
}
