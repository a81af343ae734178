// The heap by address: segments, each tiled by its spans.
#pragma once

#include "snapshot/summary.h"

enum span_kind {
  SPAN_PAGE,
  SPAN_FREE,   // in no page, but still committed
  SPAN_PURGED, // given back to the system, or never touched
};

struct span {
  struct page page; // only start and size, unless it is a page
  enum span_kind kind;
};

// The spans are in order, do not overlap, and cover it all. A page that fits in no listed segment
// gets one of its own, in the state "unlisted".
struct map_segment {
  uint64_t start, size, guard_bytes, tid, live_blocks, live_bytes;
  const char *state;
  char owner[PRINTABLE_FIELD(region_thread, name)]; // the thread's name, or else the state
  bool abandoned;
  bool single; // made for one page, of any size
  size_t first_span, span_count;
};

// Empty when zeroed.
struct heap_map {
  ARRAY_OF(struct map_segment) segments; // by address
  ARRAY_OF(struct span) spans;
};

void heap_map_build(struct heap_map *map, const struct snapshot *snapshot,
                    const struct summary *summary);
void heap_map_release(struct heap_map *map);

// The span of the segment that holds `address`.
const struct span *span_at(const struct heap_map *map, const struct map_segment *segment,
                           uint64_t address);

static inline const struct span *spans_of(const struct heap_map *map,
                                          const struct map_segment *segment) {
  return &map->spans.items[segment->first_span];
}

static inline uint64_t span_end(const struct span *span) {
  return span->page.start + span->page.size;
}

static inline double span_occupancy(const struct span *span) {
  return ratio_of(span->page.used, span->page.capacity);
}
