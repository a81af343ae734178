#include "core/heap/membership.h"

#include "base/os/os.h"
#include "core/page/tally.h"

#include <errno.h>

enum { PAGES_ON_STACK = 64 };

static struct area area_of(struct page *page) {
  if (!page->slot_size) {
    struct block block = block_in_slot(page, 1);
    return (struct area){block.start, block.size, 1, 1, is_live(block.state)};
  }
  return (struct area){slot_start(page, 1), page->slot_size, page->capacity, page->extent,
                       tally_blocks(tally_live(page))};
}

static bool bears_id(const struct segment *segment, uint64_t id) {
  return segment->huge && load_relaxed(&segment->heap_id) == id;
}

// The list is locked.
static bool find_live_huge(struct segment *segment, struct area *area) {
  lock_acquire(&segment->lock);
  struct page *page = page_map_find(segment->span.start);
  *area = page ? area_of(page) : (struct area){0};
  lock_release(&segment->lock);
  return area->live_blocks > 0;
}

static bool next_huge(uint64_t id, uint64_t last_serial, struct segment_cursor *cursor,
                      struct area *area) {
  if (last_serial == 0 || cursor->serial > last_serial) return false;
  lock_acquire(&segments_lock);
  bool found = false;
  struct segment *segment = segments_resume(cursor);
  for (; !found && segment && segment->serial <= last_serial; segment = segments_after(segment))
    found = bears_id(segment, id) && find_live_huge(segment, area);
  // The block is likely to be freed, so the next segment is the better place to go on from.
  *cursor = (struct segment_cursor){segment, segment ? segment->serial : UINT64_MAX};
  lock_release(&segments_lock);
  return found;
}

bool huge_blocks_next(const struct heap *heap, struct segment_cursor *cursor, struct area *area) {
  return next_huge(heap->id, heap->last_huge, cursor, area);
}

void huge_blocks_pass(const struct heap *heap, struct heap *receiver) {
  if (!heap->last_huge) return;
  receiver->last_huge = max_size(receiver->last_huge, heap->last_huge);
  lock_acquire(&segments_lock);
  FOR_EACH_SEGMENT (segment)
    if (bears_id(segment, heap->id)) {
      store_relaxed(&segment->heap_id, receiver->id);
      segment->first_class = heap_is_first_class(receiver);
    }
  lock_release(&segments_lock);
}

// The addresses of pages. `count` may go beyond `capacity`.
struct page_list {
  uintptr_t *starts;
  size_t count, capacity;
};

static void list_pages_in(const struct list *pages, struct page_list *list) {
  LIST_FOR_EACH (node, pages) {
    if (list->count < list->capacity)
      list->starts[list->count] = CONTAINER_OF(node, struct page, node)->start;
    list->count++;
  }
}

static void list_pages_of(const struct heap *heap, struct page_list *list) {
  for (size_t queue = 0; queue < QUEUE_COUNT; queue++) list_pages_in(&heap->queues[queue], list);
  list_pages_in(&heap->full, list);
}

static void list_pages(const struct heap *heap, struct page_list *list) {
  list_pages_of(heap, list);
  for (const struct segment_pool *pool = heap->thread->pools; pool; pool = pool->next)
    if (pool->only && pool->receiver && pool->receiver->id == heap->id)
      list_pages_of(pool->receiver, list);
}

struct visit {
  uint64_t id;
  bool with_blocks;
  area_visitor *visitor;
  void *context;
};

// Whatever the visitor has done since the list was made. Only this thread can release its pages.
static struct page *page_if_held(uintptr_t start, uint64_t id) {
  struct page *page = page_map_find(start);
  return page && page_is_ours(page) && page->start == start && page->heap->id == id ? page : NULL;
}

static bool visit_page(const struct visit *visit, uintptr_t start) {
  struct page *page = page_if_held(start, visit->id);
  struct area area = page ? area_of(page) : (struct area){0};
  if (area.live_blocks == 0) return true;
  if (!visit->visitor(&area, NULL, area.slot_size, visit->context)) return false;
  for (size_t number = 1; visit->with_blocks && number <= area.touched_slots; number++) {
    page = page_if_held(start, visit->id);
    if (!page || number > page->extent) break;
    struct block block = block_in_slot(page, number);
    if (is_live(block.state) &&
        !visit->visitor(&area, (void *)block.start, block.size, visit->context))
      return false;
  }
  return true;
}

static bool visit_huge_blocks(const struct visit *visit, uint64_t last_serial) {
  struct segment_cursor cursor = {0}, before = {0};
  for (struct area area, now; next_huge(visit->id, last_serial, &cursor, &area); before = cursor) {
    if (!visit->visitor(&area, NULL, area.slot_size, visit->context)) return false;
    // It may have gone meanwhile, and its descriptor with it.
    if (visit->with_blocks && next_huge(visit->id, last_serial, &before, &now) &&
        now.start == area.start &&
        !visit->visitor(&now, (void *)now.start, now.slot_size, visit->context))
      return false;
  }
  return true;
}

bool heap_visit(const struct heap *heap, bool with_blocks, area_visitor *visitor, void *context) {
  const struct visit visit = {heap->id, with_blocks, visitor, context};
  uint64_t last_huge = heap->last_huge;
  uintptr_t starts[PAGES_ON_STACK];
  struct page_list list = {starts, 0, COUNT_OF(starts)};
  list_pages(heap, &list);
  size_t mapped = list.count > list.capacity ? list.count * sizeof *starts : 0;
  if (mapped) {
    list = (struct page_list){(uintptr_t *)os_map(mapped, 0), 0, list.count};
    if (!list.starts) {
      errno = ENOMEM;
      return false;
    }
    list_pages(heap, &list);
  }
  size_t done = 0;
  while (done < list.count && visit_page(&visit, list.starts[done])) done++;
  if (mapped) os_unmap((uintptr_t)list.starts, mapped);
  return done == list.count && visit_huge_blocks(&visit, last_huge);
}
