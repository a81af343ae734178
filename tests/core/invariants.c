#include "base/os/os.h"
#include "core/heap/heap.h"
#include "core/memory/footprint.h"
#include "core/page/free_list.h"
#include "core/page/statistics.h"
#include "harness.h"

#include <string.h>
#include <sys/mman.h>

struct sums {
  size_t blocks, bytes, active, in_pages;
};

static size_t list_length(const struct page *page, size_t first, bool pending, bool *seen) {
  size_t length = 0;
  for (size_t number = first; number != 0; number = link_read(page, number), length++) {
    EXPECT(number <= page->extent && !seen[number]);
    seen[number] = true;
    enum slot_tag tag = tag_of(page->cells[number].state);
    EXPECT(pending ? tag == SLOT_PENDING : tag <= SLOT_FREE);
  }
  return length;
}

static void check_lists(const struct page *page, size_t held) {
  static bool seen[UINT16_MAX];
  memset(seen, 0, page->capacity + 1U);
  size_t free =
      list_length(page, page->free, false, seen) + list_length(page, page->local_free, false, seen);
  size_t pending = list_length(page, page->thread_free & REMOTE_HEAD_MASK, true, seen);
  EXPECT((size_t)page->used == held + pending);
  EXPECT(page->extent == (size_t)page->used + free);
  EXPECT(page->extent <= page->capacity);
  EXPECT(page->set_aside == ((page->thread_free & (REMOTE_ARMED | REMOTE_FIRED)) != 0));
}

static void check_page(struct page *page, struct sums *sums) {
  size_t live = 0, bytes = 0, quarantined = 0;
  for (size_t number = 1; number <= page->extent; number++) {
    struct block block = block_in_slot(page, number);
    EXPECT(tag_of(block.state) != SLOT_BUSY);
    quarantined += tag_of(block.state) == SLOT_QUARANTINED;
    if (!is_live(block.state)) continue;
    live++;
    bytes += block.size;
    EXPECT(block.start >= block.room_start && block.start + block.size <= block.room_end);
    EXPECT(block.room_start >= page->start && block.room_end <= page->start + page->size);
    EXPECT(block_canaries_are_intact(&block));
  }
  if (!page->segment->huge) check_lists(page, live + quarantined);
  for (uintptr_t at = page->start; at < page->start + page->size; at += SLICE_BYTES)
    EXPECT(page_map_find(at) == page);
  sums->blocks += live;
  sums->bytes += bytes;
  sums->in_pages += page->size;
  if (page_has(page, GUARDS_SLOTS))
    sums->active += live * page->room_size;
  else if (!page_has(page, HOLDS_ONE_BLOCK) || !single_of(page)->purged)
    sums->active += page->size;
}

// A page that is not in memory does, unless it is swapped out, so only the others are read.
static bool reads_as_zero(uintptr_t slice) {
  unsigned char resident[SLICE_BYTES / (4 * KiB)];
  EXPECT(mincore((void *)slice, SLICE_BYTES, resident) == 0);
  for (size_t i = 0; i < SLICE_BYTES / os_page_size; i++) {
    uintptr_t page = slice + i * os_page_size;
    if (resident[i] & 1 && !pattern_is_intact(page, page + os_page_size, 0)) return false;
  }
  return true;
}

static void check_slices(const struct segment *segment, size_t in_pages) {
  const struct slices *slices = &segment->slices;
  size_t free = 0;
  for (size_t i = 0; i < slices->count; i++) {
    bool is_free = slices->free[i / 64] >> i % 64 & 1;
    EXPECT(!is_free || !page_map_find(slices->start + i * SLICE_BYTES));
    EXPECT((slices->dirty[i / 64] & ~slices->free[i / 64]) == 0);
    EXPECT((slices->stale[i / 64] & ~slices->dirty[i / 64]) == 0);
    free += is_free;
    if (is_free && !(slices->dirty[i / 64] >> i % 64 & 1))
      EXPECT(reads_as_zero(slices->start + i * SLICE_BYTES));
  }
  EXPECT(free == slices->free_count);
  EXPECT(free + in_pages / SLICE_BYTES <= slices->count);
}

void invariants_check(size_t live_blocks, size_t live_bytes) {
  struct sums sums = {0};
  FOR_EACH_SEGMENT (segment) {
    size_t before = sums.in_pages;
    FOR_EACH_PAGE (page, segment) {
      EXPECT(page->segment == segment);
      EXPECT(page->heap ? page->heap->thread == segment->owner : !segment->owner);
      check_page(page, &sums);
    }
    if (!segment->huge) check_slices(segment, sums.in_pages - before);
  }
  struct statistics shown = statistics_sample();
  EXPECT(sums.blocks == live_blocks && sums.bytes == live_bytes);
  EXPECT(shown.live_blocks == live_blocks && shown.live_bytes == live_bytes);
  EXPECT(sums.active == footprint.active_bytes && sums.active == region_process->active_bytes);
  EXPECT(footprint.active_bytes + footprint.dirty_bytes <= footprint.reserved_bytes);
}
