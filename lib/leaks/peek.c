#include "leaks/peek.h"

#include "base/os/os.h"

#define LARGEST_OS_PAGE (64 * KiB)

enum { BATCH_PAGES = 4096 };

static long memory_file, page_map_file;
static uint8_t wanted[BATCH_PAGES]; // bit 0, as mincore has it

void peek_begin(void) {
  memory_file = os_open("/proc/thread-self/mem");
  page_map_file = os_open("/proc/thread-self/pagemap");
}

void peek_end(void) {
  if (!os_failed(memory_file)) OS_CALL(SYS_close, memory_file);
  if (!os_failed(page_map_file)) OS_CALL(SYS_close, page_map_file);
}

static bool find_written(uintptr_t start, size_t pages) {
  static uint64_t entries[BATCH_PAGES];
  size_t bytes = pages * sizeof *entries;
  size_t offset = start / os_page_size * sizeof *entries;
  if (OS_CALL(SYS_pread64, page_map_file, entries, bytes, offset) != (long)bytes) return false;
  for (size_t i = 0; i < pages; i++) wanted[i] = page_is_written(entries[i], false);
  return true;
}

static bool find_resident(uintptr_t start, size_t pages) {
  return OS_CALL(SYS_mincore, start, pages * os_page_size, wanted) == 0;
}

// The kernel reads protected memory for us, as it would for a debugger.
static void scan_copy(struct range part, range_visitor *scan) {
  static CACHE_ALIGNED char copy[LARGEST_OS_PAGE];
  uintptr_t to = (uintptr_t)copy + part.start % os_page_size;
  long count = OS_CALL(SYS_pread64, memory_file, to, part.end - part.start, part.start);
  if (count > 0) scan(range_at(to, (size_t)count));
}

typedef bool page_finder(uintptr_t start, size_t pages);

// Readable pages are passed on in runs, so that a word may straddle two.
static void peek(struct range range, page_finder *find, range_visitor *scan) {
  uintptr_t run_start = range.start, page = align_down(range.start, os_page_size);
  while (page < range.end) {
    size_t pages = min_size(divide_up(range.end - page, os_page_size), BATCH_PAGES);
    bool known = find(page, pages);
    for (size_t i = 0; i < pages; i++, page += os_page_size) {
      bool is_wanted = !known || wanted[i] & 1;
      if (is_wanted && os_can_read(page)) continue;
      struct range part = {max_size(page, range.start), min_size(page + os_page_size, range.end)};
      if (run_start < part.start) scan((struct range){run_start, part.start});
      if (is_wanted) scan_copy(part, scan);
      run_start = part.end;
    }
  }
  if (run_start < range.end) scan((struct range){run_start, range.end});
}

void peek_private(struct range range, range_visitor *scan) { peek(range, find_written, scan); }

void peek_shared(struct range range, range_visitor *scan) { peek(range, find_resident, scan); }

bool peek_visit_mappings(mapping_visitor *visit, void *context) {
  return proc_visit_mappings(true, visit, context);
}
