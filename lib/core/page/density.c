#include "core/page/density.h"

#include "base/os/os.h"
#include "core/page/canary.h"

#define SMALLEST_PURGE (128 * KiB)

bool os_page_is_zero(uintptr_t page) {
  return load_word(page) == 0 && pattern_is_intact(page, page + os_page_size, 0);
}

unsigned written_probes(struct range range) {
  // Steps of the golden ratio fall in with no pattern of the program's.
  enum { PARTS = 65536, GOLDEN_STEP = 40503 };
  uintptr_t first = align_up(range.start, os_page_size);
  size_t pages = (range.end - first) / os_page_size;
  unsigned written = 0;
  for (size_t i = 1; i <= DENSITY_PROBES; i++)
    written += !os_page_is_zero(first + i * GOLDEN_STEP % PARTS * pages / PARTS * os_page_size);
  return written;
}

void clear_sparsely(uintptr_t start, size_t size) {
  uintptr_t first = align_up(start, os_page_size), last = align_down(start + size, os_page_size);
  if (size < SMALLEST_PURGE || !os_purge(first, last - first)) first = last = start;

  struct range ends[] = {{start, first}, {last, start + size}};
  for (size_t i = 0; i < COUNT_OF(ends); i++)
    if (!pattern_is_intact(ends[i].start, ends[i].end, 0))
      fill_bytes(ends[i].start, 0, ends[i].end - ends[i].start);
}
