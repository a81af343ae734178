// A segment is a run of slices between two guards. It is either cut into pages by one thread, or
// holds one huge block.
#pragma once

#include "base/os/guard.h"
#include "core/memory/arena.h"
#include "stats/format.h"

enum { LARGEST_SEGMENT_SLICES = REGION_SEGMENT_SLICES, LONGEST_PAGE_SLICES = 8 };

struct thread;
struct segment_pool;

// Whoever swaps this in for NULL may act as the owner of an abandoned segment's pages.
#define SEGMENT_BORROWED ((struct thread *)1)

// Where a segment waits in its pool: `longest` is at least its longest run.
struct room_entry {
  struct list_node node;
  uint32_t longest;
};

struct segment {
  // Under the lock of the list of all segments.
  struct list_node everywhere;
  uint64_t heap_id; // of a huge one
  bool first_class; // whether that heap is
  uint64_t serial;  // rises along that list; 0 once destroyed

  // Fixed.
  struct span span;
  uint32_t record;
  uint32_t guard_bytes;
  struct fence fences[2]; // below and above
  bool huge;
  bool dense; // its pages have small slots, and so are soon touched all over

  // By the owner or, while it is abandoned, under the lock of the abandoned lists.
  struct thread *owner; // NULL if abandoned or huge
  uint32_t tid;
  struct segment_pool *pool;
  struct list_node held;     // in its pool, or among the abandoned
  struct room_entry room[2]; // [1] counts only dirty slices

  // Held to change `slices`, and to keep pages and their blocks' memory from going away.
  struct lock lock;
  struct slices slices;
  uint64_t words[];
};

// Each returns NULL when out of memory. A huge segment has no guards yet, and is not yet listed.
struct segment *segment_create(struct span_wish wish, bool dense);
struct segment *segment_create_huge(struct span_wish wish);
void segment_guard(struct segment *segment, uintptr_t below, uintptr_t above, size_t bytes);
// Enters it in the list of all segments, and in the region.
void segment_enlist(struct segment *segment);
// It must hold no page. `dirty` is for huge ones.
void segment_destroy(struct segment *segment, bool dirty);

bool segment_is_empty(const struct segment *segment);
// Shows the owner and the bounds in the region.
void segment_publish(struct segment *segment);
// Shows which slices are dirty. The lock is held.
void segment_publish_dirty(const struct segment *segment);

// A place in the list of all segments that stays valid when they come and go. It starts zeroed.
struct segment_cursor {
  struct segment *last_seen;
  uint64_t serial;
};

extern HIDDEN struct lock segments_lock;

// The segment at the cursor or, if that has gone, the next; NULL at the end. The list is locked.
struct segment *segments_resume(const struct segment_cursor *cursor);
struct segment *segments_after(const struct segment *segment);
// The list is locked.
#define FOR_EACH_SEGMENT(each)                                                                     \
  for (struct segment * (each) = segments_resume(&(struct segment_cursor){0}); (each);             \
       (each) = segments_after(each))

// The same, from the end of the list to its start.
struct segment *segments_resume_back(const struct segment_cursor *cursor);
struct segment *segments_before(const struct segment *segment);

void segments_purge(const struct purge_order *order);
// Locks the list and every segment, so that no page comes or goes.
void segments_freeze(void);
void segments_thaw(void);
void segments_across_fork(enum fork_stage stage);

// Other memory may be shared or in huge pages, and then a purge would not clear it.
static inline bool segment_is_private(const struct segment *segment) {
  return !segment->span.arena ||
         !(segment->span.arena->provided || segment->span.arena->slices.pinned);
}
