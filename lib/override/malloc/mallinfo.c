// glibc's functions for looking at and tuning the heap.
#include "core/memory/footprint.h"
#include "engine/dispatch.h"
#include "engine/start.h"

#include <errno.h>
#include <limits.h>
#include <malloc.h>
#include <stdio.h>

static size_t less(size_t amount, size_t part) { return amount - min_size(amount, part); }

// Huge blocks stand for glibc's mapped ones, so what is in use is uordblks + hblkhd.
static struct mallinfo2 describe(struct statistics now) {
  size_t arena = less(now.active_bytes + now.dirty_bytes, now.huge_bytes);
  size_t used = now.live_bytes - now.huge_bytes;
  return (struct mallinfo2){.arena = arena,
                            .hblks = now.huge_blocks,
                            .hblkhd = now.huge_bytes,
                            .uordblks = used,
                            .fordblks = less(arena, used),
                            .keepcost = now.dirty_bytes};
}

EXPORT struct mallinfo2 mallinfo2(void) { return describe(library_statistics()); }

static int clamped(size_t amount) { return (int)min_size(amount, INT_MAX); }

EXPORT struct mallinfo mallinfo(void) {
  struct mallinfo2 wide = describe(library_statistics());
  return (struct mallinfo){.arena = clamped(wide.arena),
                           .hblks = clamped(wide.hblks),
                           .hblkhd = clamped(wide.hblkhd),
                           .uordblks = clamped(wide.uordblks),
                           .fordblks = clamped(wide.fordblks),
                           .keepcost = clamped(wide.keepcost)};
}

EXPORT void malloc_stats(void) {
  struct statistics now = library_statistics();
  (void)fprintf(stderr,
                "Total (incl. mmap):\nsystem bytes     = %10zu\nin use bytes     = %10zu\n"
                "in use blocks    = %10zu\npeak bytes       = %10zu\nquarantined      = %10zu\n",
                now.active_bytes + now.dirty_bytes, now.live_bytes, now.live_blocks,
                now.peak_live_bytes, now.quarantined_bytes);
}

EXPORT int malloc_info(int flags, FILE *stream) {
  if (flags != 0) {
    errno = EINVAL;
    return -1;
  }
  struct statistics now = library_statistics();
  struct mallinfo2 info = describe(now);
  int written = fprintf(stream,
                        "<malloc version=\"1\">\n<total type=\"rest\" count=\"0\" size=\"%zu\"/>\n"
                        "<total type=\"mmap\" count=\"%zu\" size=\"%zu\"/>\n"
                        "<system type=\"current\" size=\"%zu\"/>\n"
                        "<aspace type=\"total\" size=\"%zu\"/>\n</malloc>\n",
                        info.fordblks, info.hblks, info.hblkhd, info.arena, now.reserved_bytes);
  return written < 0 ? -1 : 0;
}

// The quarantine stays: it is there to find bugs, and its size is the user's choice.
EXPORT int malloc_trim(size_t pad) {
  (void)pad;
  size_t before = load_relaxed(&footprint.purged_bytes);
  collect_heaps(true);
  return load_relaxed(&footprint.purged_bytes) != before;
}

// The parameters tune an allocator that is no longer in use.
EXPORT int mallopt(int parameter, int value) {
  (void)parameter;
  (void)value;
  return 1;
}
