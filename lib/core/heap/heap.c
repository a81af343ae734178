#include "core/heap/heap.h"

#include "base/os/os.h"
#include "core/heap/abandoned.h"
#include "core/memory/purge.h"
#include "core/page/free_list.h"
#include "core/page/statistics.h"
#include "core/page/tally.h"

#define MOST_RETIRED_BYTES (2 * MiB)
// Between two collections, which are mostly a second apart.
#define MOST_POISON_BYTES (256 * MiB)

enum {
  LEAST_SLOTS_PER_PAGE = 8,
  LARGEST_DENSE_SLOT = 16384,
  RECLAIMS_PER_PAGE = 4,
  // A full page comes back when this fraction of it is free, so that it is worth the trip.
  WAKE_FRACTION = 16,
  NEVER_WAKE = -1,
};

// With its first cell.
static union {
  struct page page;
  char bytes[sizeof(struct page) + sizeof(union slot_cell)];
} empty;

static struct page *page_at(struct list_node *node) {
  return node ? CONTAINER_OF(node, struct page, node) : NULL;
}

void heap_renew(struct heap *heap) {
  static uint64_t last_id;
  store_relaxed(&heap->id, add_relaxed(&last_id, 1));
  heap->last_huge = 0;
}

void heap_init(struct heap *heap, struct thread *thread) {
  for (size_t i = 0; i < COUNT_OF(heap->direct); i++) heap->direct[i] = &empty.page;
  for (size_t i = 0; i < COUNT_OF(heap->current); i++) heap->current[i] = &empty.page;
  heap->thread = thread;
  heap->pools[0] = &thread->pools[0];
  heap->pools[1] = &thread->pools[1];
  heap_renew(heap);
}

static void set_current(struct heap *heap, unsigned queue, struct page *page) {
  heap->current[queue] = page;
  // Debug mode has no plain pages.
  unsigned size_class = queue - (debugging() ? RECORDED_QUEUES : 0);
  if (size_class - 1 >= size_class_of(LARGEST_DIRECT_SLOT) || page->unlisted) return;
  size_t first = size_class == 1 ? 0 : size_class_slot(size_class - 1) / MIN_ALIGNMENT + 1;
  for (size_t i = first; i <= size_class_slot(size_class) / MIN_ALIGNMENT; i++)
    heap->direct[i] = page;
}

static void end_retirement(struct page *page) {
  if (!page->retired) return;
  page->retired = false;
  ASSERT(page->heap->retired_bytes >= page->size);
  page->heap->retired_bytes -= page->size;
}

static void enqueue(struct page *page) {
  ASSERT(!page->set_aside && !page->retired && page->queue < QUEUE_COUNT);
  page->wake_used = 0;
  list_push_back(&page->heap->queues[page->queue], &page->node);
}

static void dequeue(struct page *page) {
  struct heap *heap = page->heap;
  end_retirement(page);
  list_remove(&heap->queues[page->queue], &page->node);
  if (heap->current[page->queue] == page) set_current(heap, page->queue, &empty.page);
}

static void release(struct page *page) {
  struct segment *segment = page->segment;
  ASSERT(load_relaxed(&segment->owner) == page->heap->thread);
  dequeue(page);
  if (!page_may_go(page)) {
    page->heap = NULL;
    store_relaxed(&page->owner, OWNER_NONE);
    page->used = INT32_MAX / 2;
    return;
  }
  page_destroy(page, page->heap->thread);
  pool_note_room(segment);
  purge_if_over_budget();
}

static void retire_if_empty(struct page *page) {
  struct heap *heap = page->heap;
  if (page->used > 0 || page->retired) return;
  if (heap->retired_bytes + page->size > MOST_RETIRED_BYTES) {
    release(page);
  } else {
    page->retired = true;
    heap->retired_bytes += page->size;
  }
}

// Fails if a remote free has just come in.
static bool set_aside(struct page *page) {
  uint64_t seen = load_relaxed(&page->thread_free);
  // Release pairs with the swap in free_list_push_remote, whose caller then looks for the owner.
  if (seen & REMOTE_HEAD_MASK || !compare_and_swap(&page->thread_free, &seen, seen | REMOTE_ARMED))
    return false;
  dequeue(page);
  page->set_aside = true;
  page->wake_used = page->used - 1 - page->used / WAKE_FRACTION;
  list_push_back(&page->heap->full, &page->node);
  return true;
}

static void bring_back(struct page *page) {
  ASSERT(page->set_aside && !(load_relaxed(&page->thread_free) & (REMOTE_ARMED | REMOTE_FIRED)));
  list_remove(&page->heap->full, &page->node);
  page->set_aside = false;
  enqueue(page);
}

// Fails if another thread has fired, and so is about to announce the page or has done.
static bool disarm(struct page *page) {
  uint64_t before =
      __atomic_fetch_and(&page->thread_free, ~(uint64_t)REMOTE_ARMED, __ATOMIC_ACQ_REL);
  return (before & REMOTE_FIRED) == 0;
}

static void take_back_fired(struct page *page) {
  __atomic_fetch_and(&page->thread_free, ~(uint64_t)REMOTE_FIRED, __ATOMIC_RELAXED);
  bring_back(page);
  free_list_collect(page);
}

void heap_hear_remote_frees(struct thread *thread) {
  // Acquire pairs with the swap in thread_announce.
  struct page *page = __atomic_exchange_n(&thread->fired, NULL, __ATOMIC_ACQUIRE);
  for (struct page *next; page; page = next) {
    next = page->next_fired;
    take_back_fired(page);
    retire_if_empty(page);
  }
}

void heap_wake(struct page *page) {
  struct thread *thread = page->heap->thread;
  if (!page->set_aside || disarm(page)) {
    if (page->set_aside) bring_back(page);
    retire_if_empty(page);
  }
  if (load_relaxed(&thread->fired)) heap_hear_remote_frees(thread);
}

static void take_over(struct heap *heap, struct page *page) {
  bool slow = page->kind != PAGE_PLAIN || page->unlisted;
  page->heap = heap;
  store_relaxed(&page->owner, (uintptr_t)heap->thread | (slow ? OWNER_SLOW : 0));
  enqueue(page);
}

void heap_adopt(struct heap *heap, struct page *page) {
  take_over(heap, page);
  // Nothing ever looks through the queue of single pages.
  do free_list_collect(page);
  while (page_has(page, HOLDS_ONE_BLOCK) && page->used > 0 && !set_aside(page));
  retire_if_empty(page);
}

void heap_pass_page(struct page *page, struct heap *receiver) {
  dequeue(page);
  heap_adopt(receiver, page);
}

static struct page_plan plan_for(unsigned queue) {
  if (queue > GUARDED_QUEUES) {
    bool wide = queue > WIDELY_GUARDED_QUEUES;
    size_t room = (queue - (wide ? WIDELY_GUARDED_QUEUES : GUARDED_QUEUES)) * os_page_size;
    size_t guard = wide ? align_up(WIDE_GUARD_BYTES, os_page_size) : os_page_size;
    return (struct page_plan){wide ? PAGE_WIDELY_GUARDED : PAGE_GUARDED,
                              queue,
                              REGION_CLASS_GUARDED,
                              room + guard,
                              guard,
                              LONGEST_PAGE_SLICES,
                              false};
  }
  bool plain = queue <= RECORDED_QUEUES;
  unsigned size_class = plain ? queue : queue - RECORDED_QUEUES;
  size_t slot = size_class_slot(size_class);
  size_t guard = SECURE && options.guard_pages ? os_page_size : 0;
  size_t slices = divide_up(LEAST_SLOTS_PER_PAGE * slot + guard, SLICE_BYTES);
  return (struct page_plan){plain ? PAGE_PLAIN : PAGE_RECORDED,    queue, size_class, slot, 0,
                            min_size(slices, LONGEST_PAGE_SLICES), false};
}

static struct page *page_over(struct heap *heap, struct page_plan *plan, struct run run) {
  plan->zeroed = run.zeroed;
  struct page *page = page_create(plan, run.segment, run.start, &heap->thread->secrets);
  if (page) return page;
  lock_acquire(&run.segment->lock);
  slices_give(&run.segment->slices, run.start, plan->slices, true);
  lock_release(&run.segment->lock);
  pool_note_room(run.segment);
  return NULL;
}

static void count_poison(struct heap *heap, struct page *page) {
  if (page->poisoned_size <= CHUNK_STEP) return;
  heap->poison_bytes += (size_t)(page->extent - page->used) * page->poisoned_size;
  if (heap->poison_bytes > MOST_POISON_BYTES) plain_poison_shorten(page);
}

static struct page *first_with_room(struct heap *heap, unsigned queue) {
  for (struct page *page; (page = page_at(heap->queues[queue].first));) {
    tally_avoid_overflow(page, heap->thread);
    if (free_list_refill(page, &heap->thread->quick_random)) {
      if (SECURE) count_poison(heap, page);
      if (heap->current[queue] != page) {
        end_retirement(page);
        page->wake_used = NEVER_WAKE;
        set_current(heap, queue, page);
      }
      return page;
    }
    set_aside(page);
  }
  return NULL;
}

static bool reclaim(struct segment_pool *pool) {
  struct segment *segment = abandoned_take(pool);
  if (!segment) return false;
  pool_add(pool, segment);
  segment_publish(segment);
  FOR_EACH_PAGE (page, segment)
    heap_adopt(pool->receiver ? pool->receiver : &pool->thread->heap, page);
  return true;
}

// Finds slices for a page. It stops early, with no run, if it comes by a page for `queue`.
static struct run find_run(struct heap *heap, const struct page_plan *plan) {
  // Secure mode has few recorded blocks, so huge pages would be wasted on them.
  bool dense = plan->kind == (debugging() ? PAGE_RECORDED : PAGE_PLAIN) &&
               plan->slot_size <= LARGEST_DENSE_SLOT;
  struct segment_pool *pool = heap->pools[dense];
  for (unsigned reclaims = 0;; reclaims++) {
    // A guard would throw the contents away.
    struct run run = pool_take(pool, plan->slices, !((unsigned)plan->kind & GUARDS_SLOTS));
    if (run.segment) return run;
    if (reclaims < RECLAIMS_PER_PAGE && reclaim(pool)) {
      if (plan->queue && first_with_room(heap, plan->queue)) return run;
    } else if (!pool_grow(pool, plan->slices) && !reclaim(pool)) {
      return run;
    }
  }
}

static struct page *take_empty_page(struct heap *heap, unsigned queue) {
  struct page *page = heap->empty_pages ? first_with_room(heap->empty_pages, queue) : NULL;
  if (!page) return NULL;
  heap_pass_page(page, heap);
  return first_with_room(heap, queue);
}

static NOINLINE struct page *add_page(struct heap *heap, unsigned queue) {
  struct page *empty_pages = take_empty_page(heap, queue);
  if (empty_pages) return empty_pages;
  statistics_watch_peak(0);
  struct page_plan plan = plan_for(queue);
  struct run run = find_run(heap, &plan);
  struct page *page = run.segment ? page_over(heap, &plan, run) : NULL;
  if (page) {
    page_open(page);
    take_over(heap, page);
  }
  return first_with_room(heap, queue);
}

struct page *heap_refill(struct heap *heap, unsigned queue) {
  struct page *page = first_with_room(heap, queue);
  return page ? page : add_page(heap, queue);
}

static struct page *retired_large(struct heap *heap, size_t slices) {
  for (struct list_node *node = heap->queues[0].last; node; node = node->previous)
    if (page_at(node)->retired && page_at(node)->size == slices * SLICE_BYTES) return page_at(node);
  return NULL;
}

struct page *heap_take_large(struct heap *heap, size_t slices) {
  struct page *page = retired_large(heap, slices);
  if (!page) {
    struct page_plan plan = {
        .kind = PAGE_LARGE, .region_class = REGION_CLASS_LARGE, .slices = slices};
    struct run run = find_run(heap, &plan);
    page = run.segment ? page_over(heap, &plan, run) : NULL;
    if (!page) return NULL;
    take_over(heap, page);
  }
  page->used = 1;
  page->local_free = 0;
  set_aside(page);
  return page;
}

bool heap_has_blocks_in_transit(const struct heap *heap) {
  for (size_t queue = 0; queue < QUEUE_COUNT; queue++)
    LIST_FOR_EACH (node, &heap->queues[queue])
      if ((size_t)page_at(node)->used > tally_blocks(tally_live(page_at(node)))) return true;
  return false;
}

void heap_collect(struct heap *heap) {
  heap_hear_remote_frees(heap->thread);
  for (size_t queue = 0; queue < QUEUE_COUNT; queue++) {
    LIST_FOR_EACH (node, &heap->queues[queue]) {
      free_list_collect(page_at(node));
      if (page_at(node)->used == 0)
        release(page_at(node));
      else if (SECURE)
        plain_poison_restore(page_at(node));
    }
  }
  heap->poison_bytes = 0;
}

void heap_bring_back_all(struct heap *heap) {
  while (heap->full.first) {
    LIST_FOR_EACH (node, &heap->full) {
      if (disarm(page_at(node))) bring_back(page_at(node));
    }
    heap_hear_remote_frees(heap->thread);
    if (heap->full.first) os_yield();
  }
}

void heap_hand_over(struct heap *heap, struct heap *receiver) {
  heap_bring_back_all(heap);
  heap_collect(heap);
  for (size_t queue = 0; queue < QUEUE_COUNT; queue++) {
    LIST_FOR_EACH (node, &heap->queues[queue]) {
      struct page *page = page_at(node);
      dequeue(page);
      if (receiver) {
        heap_adopt(receiver, page);
      } else {
        page->heap = NULL;
        page->wake_used = 0;
        store_relaxed(&page->owner, OWNER_NONE);
      }
    }
  }
}

void heap_forget_announcements(struct heap *heap) {
  heap->thread->fired = NULL;
  LIST_FOR_EACH (node, &heap->full) {
    if (page_at(node)->thread_free & REMOTE_FIRED) {
      take_back_fired(page_at(node));
      retire_if_empty(page_at(node));
    }
  }
}
