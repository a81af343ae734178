#include "engine/arenas.h"

#include "base/os/os.h"
#include "core/memory/page_map.h"
#include "engine/start.h"

#include <errno.h>
#include <sys/mman.h>

// Less than this holds no segment.
#define SMALLEST_ARENA (1 * MiB)
#define HUGE_PAGE_BYTES (2 * MiB)

static struct arena *numbered[MOST_ARENAS + 1];
static int last_number;

struct arena *arena_by_number(int number) {
  // Acquire pairs with the store in enter.
  return number > 0 && number <= MOST_ARENAS ? load_acquire(&numbered[number]) : NULL;
}

static int enter(struct arena_offer offer) {
  int last = load_relaxed(&last_number);
  while (last < MOST_ARENAS && !compare_and_swap(&last_number, &last, last + 1)) continue;
  struct arena *arena = last < MOST_ARENAS ? arena_adopt(offer) : NULL;
  if (!arena) return -ENOMEM;
  store_release(&numbered[last + 1], arena);
  return last + 1;
}

// Without MAP_NORESERVE, this fails now rather than with SIGBUS later.
static uintptr_t map_from_pool(size_t size, size_t page_bytes) {
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_HUGETLB;
  flags |= (int)floor_log2(page_bytes) << MAP_HUGE_SHIFT;
  long mapped = OS_CALL(SYS_mmap, 0, size, PROT_READ | PROT_WRITE, flags, -1, 0);
  return os_failed(mapped) ? 0 : (uintptr_t)mapped;
}

int arenas_reserve(struct arena_order order) {
  library_ensure_started();
  if (order.size == 0) return -EINVAL;
  if (order.size > LARGEST_ARENA) return -ENOMEM;
  size_t page_bytes = order.pages == GIGABYTE_PAGES ? GiB : HUGE_PAGE_BYTES;
  struct arena_offer offer = {
      .size = align_up(order.size, page_bytes), .zeroed = true, .exclusive = order.exclusive};
  if (order.pages != USUAL_PAGES) offer.start = map_from_pool(offer.size, page_bytes);
  offer.pinned = offer.start != 0;
  if (!offer.start && order.pages != GIGABYTE_PAGES) {
    offer.start = os_map(offer.size, page_bytes);
    if (offer.start) os_use_huge_pages(offer.start, offer.size, order.pages != USUAL_PAGES);
  }
  if (!offer.start) return -ENOMEM;
  int number = enter(offer);
  if (number < 0) os_unmap(offer.start, offer.size);
  return number;
}

static bool is_ours_already(uintptr_t start, uintptr_t end) {
  for (uintptr_t at = start; at < end; at += SLICE_BYTES)
    if (page_map_find(at) || arenas_hold(at)) return true;
  return false;
}

int arenas_provide(struct arena_offer offer, bool open) {
  library_ensure_started();
  if (offer.size > LARGEST_ARENA || offer.start == 0 || offer.start >> 48) return -EINVAL;
  uintptr_t start = align_up(offer.start, SLICE_BYTES);
  uintptr_t end = align_down(offer.start + offer.size, SLICE_BYTES);
  if (end < start + SMALLEST_ARENA) return -EINVAL;
  // msync finds the holes in a range, and with MS_ASYNC does nothing else.
  if (OS_CALL(SYS_msync, start, end - start, MS_ASYNC) != 0) return -EFAULT;
  if (is_ours_already(start, end)) return -EEXIST;
  if (open && !os_protect(start, end - start, true)) return -EFAULT;
  if (!os_can_read(start) || !os_can_read(end - 1)) return -EFAULT;
  // It may be shared or a file's, so purging might not zero it.
  offer.pinned = true;
  return enter(offer);
}
