#include "core/heap/abandoned.h"

#include "base/side_stack.h"
#include "core/memory/purge.h"
#include "core/page/free_list.h"

// A few small empty segments are kept, which spares a short-lived thread the making of one.
enum { MOST_KEPT_EMPTY = 8, LARGEST_KEPT_SLICES = 32, MOST_SKIPPED = 16 };

static struct lock lock;
static struct list waiting[2]; // [1] is dense; those with free slices come first
static size_t waiting_count;

static struct segment *segment_at(struct list_node *node) {
  return CONTAINER_OF(node, struct segment, held);
}

static void unlist(struct segment *segment) {
  list_remove(&waiting[segment->dense], &segment->held);
  store_relaxed(&waiting_count, waiting_count - 1);
}

// The caller owns or has borrowed the segment, which is in no list.
static void leave(struct segment *segment, bool in_front) {
  ASSERT(load_relaxed(&segment->owner) == SEGMENT_BORROWED && !segment->pool);
  lock_acquire(&lock);
  bool keep = !segment_is_empty(segment) ||
              (waiting_count < MOST_KEPT_EMPTY && segment->slices.count <= LARGEST_KEPT_SLICES);
  if (keep) {
    struct list *list = &waiting[segment->dense];
    list_insert_after(list, in_front ? NULL : list->last, &segment->held);
    store_relaxed(&waiting_count, waiting_count + 1);
    store_release(&segment->owner, NULL);
  }
  lock_release(&lock);
  if (!keep) segment_destroy(segment, true);
}

void abandon_pool(struct segment_pool *pool) {
  LIST_FOR_EACH (node, &pool->segments) {
    struct segment *segment = segment_at(node);
    pool_remove(segment);
    store_relaxed(&segment->owner, SEGMENT_BORROWED);
    segment_publish(segment);
    leave(segment, segment->slices.free_count > 0);
  }
}

static bool may_serve(const struct segment *segment, const struct segment_pool *pool) {
  const struct arena *arena = segment->span.arena;
  return pool->only || arena->exclusive ? arena == pool->only : true;
}

struct segment *abandoned_take(const struct segment_pool *pool) {
  // A keeper would never allocate from the pages that come with the segment.
  if (load_relaxed(&waiting_count) == 0 || (pool->thread->is_keeper && !pool->only)) return NULL;
  struct segment *claimed = NULL;
  size_t skipped = 0;
  lock_acquire(&lock);
  LIST_FOR_EACH (node, &waiting[pool->dense]) {
    if (may_serve(segment_at(node), pool) && abandoned_borrow(segment_at(node))) {
      claimed = segment_at(node);
      unlist(claimed);
    }
    if (claimed || ++skipped == MOST_SKIPPED) break;
  }
  lock_release(&lock);
  return claimed;
}

static bool release_if_empty(struct page *page) {
  free_list_collect(page);
  if (page->used > 0 || !page_may_go(page)) return false;
  page_destroy(page, NULL);
  return true;
}

void abandoned_give_back(struct page *page) {
  NEEDS_STACK(abandoned_give_back, page);
  struct segment *segment = page->segment;
  if (!release_if_empty(page)) {
    store_release(&segment->owner, NULL);
    return;
  }
  lock_acquire(&lock);
  unlist(segment);
  lock_release(&lock);
  leave(segment, true);
  purge_if_over_budget();
}

// From the back to the front, so that every segment has its turn.
static bool collect_last(struct list *list) {
  lock_acquire(&lock);
  struct segment *segment = list->last ? segment_at(list->last) : NULL;
  bool borrowed = segment && abandoned_borrow(segment);
  if (borrowed) unlist(segment);
  lock_release(&lock);
  if (!borrowed) return false;
  FOR_EACH_PAGE (page, segment) release_if_empty(page);
  leave(segment, true);
  return true;
}

void abandoned_collect(size_t limit) {
  limit = min_size(limit, load_relaxed(&waiting_count));
  for (size_t i = 0; i < COUNT_OF(waiting); i++)
    for (size_t done = 0; done < limit && collect_last(&waiting[i]);) done++;
}

void abandoned_across_fork(enum fork_stage stage) { lock_across_fork(&lock, stage); }
