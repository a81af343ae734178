#include "harness.h"

#include "core/footprint.h"

#include <string.h>

struct sums {
  size_t blocks, bytes, active;
};

static size_t list_length(const struct page *page, size_t first, bool pending, bool *seen) {
  size_t length = 0;
  for (size_t number = first; number != 0; number = link_read(page, number), length++) {
    EXPECT(number <= page->extent && !seen[number]);
    seen[number] = true;
    enum slot_tag tag = tag_of(page->states[number]);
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
  if (page->kind != PAGE_SINGLE || !single_of(page)->purged) sums->active += page->size;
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
  }
  EXPECT(free == slices->free_count);
  EXPECT(free + in_pages / SLICE_BYTES <= slices->count);
}

void invariants_check(size_t live_blocks, size_t live_bytes) {
  struct sums sums = {0};
  for (struct segment *segment = segments_resume(&(struct segment_cursor){0}); segment;
       segment = segments_after(segment)) {
    size_t before = sums.active;
    for (struct page *page = page_in_segment(segment, 0); page;
         page = page_in_segment(segment, page->start + page->size)) {
      EXPECT(page->segment == segment);
      EXPECT(page->heap ? page->heap->thread == segment->owner : !segment->owner);
      check_page(page, &sums);
    }
    if (!segment->huge) check_slices(segment, sums.active - before);
  }
  struct statistics shown = statistics_sample();
  EXPECT(sums.blocks == live_blocks && sums.bytes == live_bytes);
  EXPECT(shown.live_blocks == live_blocks && shown.live_bytes == live_bytes);
  EXPECT(sums.active == footprint.active_bytes && sums.active == region_process->active_bytes);
  EXPECT(footprint.active_bytes + footprint.dirty_bytes <= footprint.reserved_bytes);
}
