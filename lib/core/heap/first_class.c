#include "core/heap/first_class.h"

#include "base/meta.h"
#include "core/heap/membership.h"
#include "core/page/free_list.h"
#include "core/page/tally.h"

// What one thread's heaps in one arena share, or those that are tied to none.
struct heap_group {
  // Used only with an arena. Its `receiver` keeps the live blocks of deleted heaps, so that malloc
  // does not go on to fill their pages.
  struct segment_pool pool;
  // Pages that ended heaps left with no live block. The quarantine may hold them for long, and a
  // run of short-lived heaps would otherwise leave a page each.
  struct heap *empty_pages;
};

static struct segment_pool *last_own_pool(struct thread *thread) {
  return &thread->pools[COUNT_OF(thread->pools) - 1];
}

static struct heap_group *group_at(struct segment_pool *pool) {
  return CONTAINER_OF(pool, struct heap_group, pool);
}

static struct heap_group *group_for(struct thread *thread, struct arena *arena) {
  struct segment_pool **link = &last_own_pool(thread)->next;
  while (*link && (*link)->only != arena) link = &(*link)->next;
  if (!*link) {
    struct heap_group *made = meta_allocate(sizeof *made);
    if (!made) return NULL;
    made->pool.thread = thread;
    made->pool.only = arena;
    *link = &made->pool;
  }
  struct heap_group *heap_group = group_at(*link);
  if (!heap_group->empty_pages) heap_group->empty_pages = thread_new_heap(thread);
  if (!heap_group->pool.receiver)
    heap_group->pool.receiver = arena ? thread_new_heap(thread) : &thread->heap;
  if (!heap_group->empty_pages || !heap_group->pool.receiver) return NULL;
  heap_group->pool.receiver->id = thread->heap.id;
  return heap_group;
}

// The deferred-free hook may end the very heap that its caller is allocating from, so what is left
// of a heap waits at the front of the list until no hook is running.
static void discard_ended(struct thread *thread) {
  while (!is_inside(IN_DEFERRED_FREE_HOOK) && thread->heaps.first) {
    struct heap *heap = CONTAINER_OF(thread->heaps.first, struct heap, node);
    if (!heap->ended) return;
    thread_delete_heap(heap);
  }
}

struct heap *first_class_create(struct thread *thread, struct arena *arena) {
  discard_ended(thread);
  struct heap_group *heap_group = group_for(thread, arena);
  struct heap *heap = heap_group ? thread_new_heap(thread) : NULL;
  if (!heap) return NULL;
  heap->empty_pages = heap_group->empty_pages;
  if (arena) heap->pools[0] = heap->pools[1] = &heap_group->pool;
  if (handle_of(heap)) return heap;
  thread_delete_heap(heap);
  return NULL;
}

// From here on the program cannot reach it, and all its pages are in its queues.
static void begin_ending(struct heap *heap) {
  handle_retire(heap);
  if (this_thread.default_heap == heap) this_thread.default_heap = &heap->thread->heap;
  heap_bring_back_all(heap);
}

static struct page *first_page(const struct heap *heap, size_t queue) {
  struct list_node *node = heap->queues[queue].first;
  return node ? CONTAINER_OF(node, struct page, node) : NULL;
}

static void pass_on(struct heap *heap, struct page *page) {
  struct heap *receiver = heap->pools[0]->receiver ? heap->pools[0]->receiver : &heap->thread->heap;
  heap_pass_page(page, tally_blocks(tally_live(page)) > 0 ? receiver : heap->empty_pages);
}

static void finish_ending(struct heap *heap) {
  struct thread *thread = heap->thread;
  // Other threads may be short of an arena's room.
  if (heap->pools[0]->only) pool_release_spare(heap->pools[0]);
  heap->ended = true;
  list_remove(&thread->heaps, &heap->node);
  list_push_front(&thread->heaps, &heap->node);
  discard_ended(thread);
}

void first_class_delete(struct heap *heap) {
  begin_ending(heap);
  heap_collect(heap);
  for (size_t queue = 0; queue < QUEUE_COUNT; queue++)
    for (struct page *page; (page = first_page(heap, queue));) pass_on(heap, page);
  huge_blocks_pass(heap, &heap->thread->heap);
  finish_ending(heap);
}

static bool plain_page_is_intact(const struct page *page) {
  uint64_t damage = 0, canary = page->canary;
  size_t slot_size = page->slot_size;
  uintptr_t slot_end = slot_start(page, 2);
  for (size_t number = 1, last = page->extent; number <= last; number++, slot_end += slot_size) {
    slot_state state = load_relaxed(&page->cells[number].state);
    if (is_live(state)) damage |= word_canary_damage(slot_end, slack_of(state), canary);
  }
  return damage == 0;
}

// Leaves the slots as they are, so the page must be released next; its counts go with its record.
static void write_off(struct page *page) {
  free_list_collect(page);
  bool all_live = tally_blocks(tally_live(page)) == (size_t)page->used;
  // The profile and the policy count recorded blocks one by one.
  if (all_live && (!SECURE || page->kind == PAGE_PLAIN) && !page->unlisted &&
      !load_relaxed(&page->host_protected) && (!SECURE || plain_page_is_intact(page)))
    page->used = 0;
}

static void write_off_pages(struct heap *heap) {
  for (size_t queue = 0; queue < QUEUE_COUNT; queue++)
    LIST_FOR_EACH (node, &heap->queues[queue]) write_off(CONTAINER_OF(node, struct page, node));
}

struct destruction first_class_begin_destroying(struct heap *heap) {
  begin_ending(heap);
  if (!debugging()) write_off_pages(heap);
  heap_collect(heap);
  return (struct destruction){.heap = heap};
}

// Any free may have released the page, and then another is the first of its queue.
static uintptr_t next_in_page(struct destruction *progress, struct page *page) {
  if (progress->page_start != page->start) progress->number = 0;
  progress->page_start = page->start;
  while (progress->number < page->extent)
    if (is_live(load_relaxed(&page->cells[++progress->number].state)))
      return block_in_slot(page, progress->number).start;
  pass_on(progress->heap, page);
  return 0;
}

uintptr_t first_class_next_to_free(struct destruction *progress) {
  for (; progress->queue < QUEUE_COUNT; progress->queue++) {
    for (struct page *page; (page = first_page(progress->heap, progress->queue));) {
      uintptr_t address = next_in_page(progress, page);
      if (address) return address;
    }
  }
  struct area huge;
  if (huge_blocks_next(progress->heap, &progress->huge, &huge)) return huge.start;
  finish_ending(progress->heap);
  return 0;
}

void first_class_end_thread(struct thread *thread) {
  struct segment_pool *pool = last_own_pool(thread)->next;
  last_own_pool(thread)->next = NULL;
  for (struct segment_pool *next; pool; pool = next) {
    next = pool->next;
    meta_free(group_at(pool));
  }
}
