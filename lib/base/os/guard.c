#include "base/os/guard.h"

#include "base/anchor.h"
#include "base/libc.h"

#include "base/options.h"
#include "base/os/os.h"
#include "base/os/proc.h"

#include <errno.h>
#include <sys/mman.h>

// Linux 6.13; missing from older headers.
enum { ADVICE_GUARD_INSTALL = 102, ADVICE_GUARD_REMOVE = 103 };

// A guard or a window splits one mapping into three. We take a quarter of what is allowed.
enum { DEFAULT_MAX_MAP_COUNT = 65530, MAPPINGS_PER_SPLIT = 2, HOST_SHARE = 4 };

// gdb's gcore gives up on the rest of a mapping once it meets a marker, and would save none of the
// heap. So markers get a mapping to themselves, by advice that changes nothing else: always around
// metadata, in the heap while guards are few, and around the first windows, more of them for blocks
// that are likely to last. Each of those costs about 8 microseconds, and 3 more at every fork, so a
// process that keeps forking gives them up.
enum { MOST_GUARDS_APART = 2048, BRIEF_WINDOWS_APART = 128 };
enum { LASTING_WINDOWS_APART = 2048, WINDOWS_APART = 8192 }; // the second in guard mode
enum { FORKS_BEFORE_REJOINING = 4 };

static bool markers;
static long guards_in_heap;
static size_t windows_apart, forks;
static struct range first_windows[WINDOWS_APART]; // a start of 0 marks one that has gone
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
  if (!markers) split_budget = max_map_count() / HOST_SHARE / MAPPINGS_PER_SPLIT;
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

static void set_apart(uintptr_t start, size_t size, bool is_guard) {
  OS_CALL(SYS_madvise, start, size, is_guard ? MADV_RANDOM : MADV_NORMAL);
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

static bool install(uintptr_t start, size_t size) {
  if (!markers) return split_mapping(start, size, false);
  if (install_markers(start, size)) return true;
  // A failure may come half-way.
  remove_markers(start, size);
  return false;
}

bool guard_install(uintptr_t start, size_t size) {
  if (!install(start, size)) return false;
  if (markers && add_relaxed(&guards_in_heap, 1) <= MOST_GUARDS_APART) set_apart(start, size, true);
  return true;
}

void guard_install_for_ever(uintptr_t start, size_t size) {
  if (install(start, size) && markers) set_apart(start, size, true);
}

bool guard_remove(uintptr_t start, size_t size) {
  if (!markers) return join_mapping(start, size, true);
  subtract_relaxed(&guards_in_heap, 1);
  size_t count = min_size(load_relaxed(&windows_apart), WINDOWS_APART);
  for (size_t i = 0; size > os_page_size && i < count; i++)
    if (load_relaxed(&first_windows[i].start) - start < size)
      store_relaxed(&first_windows[i].start, 0);
  set_apart(start, size, false);
  return remove_markers(start, size);
}

static void set_window_apart(uintptr_t start, size_t size, bool lasting) {
  size_t most = options.mode == MODE_GUARD ? WINDOWS_APART : LASTING_WINDOWS_APART;
  if (load_relaxed(&windows_apart) >= (lasting ? most : BRIEF_WINDOWS_APART) ||
      load_relaxed(&forks) >= FORKS_BEFORE_REJOINING)
    return;
  size_t index = add_relaxed(&windows_apart, 1) - 1;
  set_apart(start, size, false);
  if (index >= COUNT_OF(first_windows)) return;
  store_relaxed(&first_windows[index].end, start + size);
  // Release pairs with guard_note_fork.
  store_release(&first_windows[index].start, start);
}

void guard_note_fork(void) {
  if (add_relaxed(&forks, 1) != FORKS_BEFORE_REJOINING) return;
  size_t count = min_size(load_relaxed(&windows_apart), WINDOWS_APART);
  for (size_t i = 0; i < count; i++) {
    uintptr_t start = load_acquire(&first_windows[i].start);
    if (start) set_apart(start, load_relaxed(&first_windows[i].end) - start, true);
  }
}

bool guard_open_window(uintptr_t start, size_t size, bool lasting) {
  if (!markers) return split_mapping(start, size, true);
  set_window_apart(start, size, lasting);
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
