#include "snapshot/heap_map.h"

#include <string.h>

struct builder {
  struct heap_map *map;
  const struct snapshot *snapshot;
  const struct summary *summary;
  // Each segment's pages, as lists. Entries are a page's index + 1, and 0 ends a list.
  uint32_t *first_page, *next_page;
  ARRAY_OF(uint32_t) unlisted;
};

static struct page page_at(const struct builder *builder, uint32_t index) {
  struct page page = {.start = 0};
  snapshot_page(builder->snapshot, index, &page);
  return page;
}

static struct map_segment *begin_segment(struct heap_map *map, uint64_t start, uint64_t size,
                                         const char *state) {
  struct map_segment *segment = ARRAY_APPEND(map->segments);
  *segment = (struct map_segment){
      .start = start, .size = size, .state = state, .first_span = map->spans.count};
  snprintf(segment->owner, sizeof segment->owner, "%s", state);
  return segment;
}

static void add_page(struct heap_map *map, struct map_segment *segment, const struct page *page) {
  *ARRAY_APPEND(map->spans) = (struct span){.page = *page, .kind = SPAN_PAGE};
  segment->span_count++;
  segment->live_blocks += page->used;
  segment->live_bytes += page->live_bytes;
}

static void add_gap(struct heap_map *map, struct map_segment *segment,
                    const struct region_segment *record, uint64_t start, uint64_t end) {
  while (start < end) {
    uint64_t slice = (start - segment->start) / REGION_SLICE_BYTES;
    uint64_t stop =
        segment->single ? end : MIN(end, segment->start + (slice + 1) * REGION_SLICE_BYTES);
    bool dirty = !segment->single && (record->dirty[slice / 64] >> slice % 64 & 1);
    enum span_kind kind = dirty ? SPAN_FREE : SPAN_PURGED;
    if (segment->span_count == 0 || map->spans.items[map->spans.count - 1].kind != kind) {
      *ARRAY_APPEND(map->spans) = (struct span){.page = {.start = start}, .kind = kind};
      segment->span_count++;
    }
    map->spans.items[map->spans.count - 1].page.size += stop - start;
    start = stop;
  }
}

// Orders the pages by their first slice, which needs no sorting. In a busy program, a page and
// the one that replaced it may both have been read.
static void tile(struct builder *builder, struct map_segment *segment,
                 const struct region_segment *record, uint32_t first_page) {
  uint32_t by_slice[REGION_SEGMENT_SLICES] = {0};
  uint64_t end = segment->start + segment->size;
  for (uint32_t entry = first_page; entry != 0; entry = builder->next_page[entry - 1]) {
    struct page page = page_at(builder, entry - 1);
    uint64_t slice = segment->single ? 0 : (page.start - segment->start) / REGION_SLICE_BYTES;
    if (page.start >= segment->start && page.start + page.size <= end && by_slice[slice] == 0)
      by_slice[slice] = entry;
    else
      *ARRAY_APPEND(builder->unlisted) = entry - 1;
  }
  uint64_t covered = segment->start;
  for (size_t slice = 0; slice < REGION_SEGMENT_SLICES; slice++) {
    if (by_slice[slice] == 0) continue;
    struct page page = page_at(builder, by_slice[slice] - 1);
    if (page.start < covered) {
      *ARRAY_APPEND(builder->unlisted) = by_slice[slice] - 1;
      continue;
    }
    add_gap(builder->map, segment, record, covered, page.start);
    add_page(builder->map, segment, &page);
    covered = page.start + page.size;
  }
  add_gap(builder->map, segment, record, covered, end);
}

static void add_segment(struct builder *builder, uint32_t index) {
  static const char *const states[] = {[REGION_SEGMENT_OWNED] = "owned",
                                       [REGION_SEGMENT_ABANDONED] = "abandoned",
                                       [REGION_SEGMENT_HUGE] = "huge"};
  const struct region_segment *record = snapshot_record(builder->snapshot, SECTION_SEGMENTS, index);
  struct map_segment *segment =
      begin_segment(builder->map, record->start, record->size, states[record->state]);
  segment->guard_bytes = record->guard_bytes;
  segment->tid = record->tid;
  segment->abandoned = record->state == REGION_SEGMENT_ABANDONED;
  segment->single = record->state == REGION_SEGMENT_HUGE;
  if (record->state == REGION_SEGMENT_OWNED) {
    const struct thread_row *owner = find_thread(builder->summary, record->tid);
    if (owner) memcpy(segment->owner, owner->name, sizeof segment->owner);
  }
  tile(builder, segment, record, builder->first_page[index]);
}

DEFINE_ORDER(by_address, struct map_segment, start)

void heap_map_build(struct heap_map *map, const struct snapshot *snapshot,
                    const struct summary *summary) {
  uint32_t segments = snapshot_count(snapshot, SECTION_SEGMENTS);
  uint32_t pages = snapshot_count(snapshot, SECTION_PAGES);
  struct builder builder = {.map = map,
                            .snapshot = snapshot,
                            .summary = summary,
                            .first_page = must_have(calloc(segments + 1UL, sizeof(uint32_t))),
                            .next_page = must_have(calloc(pages + 1UL, sizeof(uint32_t)))};
  ARRAY_RESIZE(map->segments, 0);
  ARRAY_RESIZE(map->spans, 0);
  for (uint32_t i = 0; i < pages; i++) {
    struct page page;
    if (snapshot_page(snapshot, i, &page) != RECORD_GOOD) continue;
    if (page.segment < segments && snapshot_segment_state(snapshot, page.segment) == RECORD_GOOD) {
      builder.next_page[i] = builder.first_page[page.segment];
      builder.first_page[page.segment] = i + 1;
    } else {
      *ARRAY_APPEND(builder.unlisted) = i;
    }
  }
  for (uint32_t i = 0; i < segments; i++)
    if (snapshot_segment_state(snapshot, i) == RECORD_GOOD) add_segment(&builder, i);
  for (size_t i = 0; i < builder.unlisted.count; i++) {
    struct page page = page_at(&builder, builder.unlisted.items[i]);
    struct map_segment *segment = begin_segment(map, page.start, page.size, "unlisted");
    segment->single = true;
    add_page(map, segment, &page);
  }
  qsort(map->segments.items, map->segments.count, sizeof(struct map_segment), by_address);
  free(builder.first_page);
  free(builder.next_page);
  free(builder.unlisted.items);
}

void heap_map_release(struct heap_map *map) {
  free(map->segments.items);
  free(map->spans.items);
}

const struct span *span_at(const struct heap_map *map, const struct map_segment *segment,
                           uint64_t address) {
  const struct span *spans = spans_of(map, segment);
  size_t low = 0;
  for (size_t high = segment->span_count - 1; low < high;) {
    size_t middle = (low + high) / 2;
    if (span_end(&spans[middle]) <= address)
      low = middle + 1;
    else
      high = middle;
  }
  return &spans[low];
}
