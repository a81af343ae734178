#include "base/os/apart.h"

#include "base/options.h"
#include "base/os/os.h"
#include "base/range.h"

#include <sys/mman.h>

enum { MOST_GUARDS = 2048, BRIEF_WINDOWS = 128, LASTING_WINDOWS = 2048, GUARD_MODE_WINDOWS = 8192 };
enum { FORKS_BEFORE_REJOINING = 4 };

static long guard_count;
static size_t window_count, forks;
static struct range windows[GUARD_MODE_WINDOWS]; // a start of 0 marks one that has gone

static void advise(uintptr_t start, size_t size, bool is_guard) {
  OS_CALL(SYS_madvise, start, size, is_guard ? MADV_RANDOM : MADV_NORMAL);
}

static size_t windows_noted(void) {
  return min_size(load_relaxed(&window_count), COUNT_OF(windows));
}

static bool has_rejoined(void) { return load_relaxed(&forks) >= FORKS_BEFORE_REJOINING; }

void apart_add_guard(uintptr_t start, size_t size) {
  if (add_relaxed(&guard_count, 1) <= MOST_GUARDS) advise(start, size, true);
}

void apart_remove_guard(uintptr_t start, size_t size) {
  subtract_relaxed(&guard_count, 1);
  size_t count = size > os_page_size && !has_rejoined() ? windows_noted() : 0;
  for (size_t i = 0; i < count; i++)
    if (load_relaxed(&windows[i].start) - start < size) store_relaxed(&windows[i].start, 0);
  advise(start, size, false);
}

void apart_add_window(uintptr_t start, size_t size, bool lasting) {
  size_t most = !lasting                     ? BRIEF_WINDOWS
                : options.mode == MODE_GUARD ? GUARD_MODE_WINDOWS
                                             : LASTING_WINDOWS;
  if (load_relaxed(&window_count) >= most || has_rejoined()) return;
  size_t index = add_relaxed(&window_count, 1) - 1;
  advise(start, size, false);
  if (index >= COUNT_OF(windows)) return;
  store_relaxed(&windows[index].end, start + size);
  // Release pairs with apart_note_fork.
  store_release(&windows[index].start, start);
}

void apart_note_fork(void) {
  if (has_rejoined() || add_relaxed(&forks, 1) != FORKS_BEFORE_REJOINING) return;
  for (size_t i = 0, count = windows_noted(); i < count; i++) {
    uintptr_t start = load_acquire(&windows[i].start);
    if (start) advise(start, load_relaxed(&windows[i].end) - start, true);
  }
}
