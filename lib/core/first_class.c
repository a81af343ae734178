#include "core/first_class.h"

#include "base/meta.h"
#include "base/options.h"
#include "core/free_list.h"
#include "core/membership.h"
#include "core/tally.h"

// What one thread's heaps in one arena share, or those that are tied to none.
struct annex {
  // Used only with an arena. Its `heir` keeps the live blocks of deleted heaps, so that malloc
  // does not go on to fill their pages.
  struct stock stock;
  // Pages that ended heaps left with no live block. The quarantine may hold them for long, and a
  // run of short-lived heaps would otherwise leave a page each.
  struct heap *vacated;
};

static struct stock *last_own_stock(struct thread *thread) {
  return &thread->stocks[COUNT_OF(thread->stocks) - 1];
}

static struct annex *annex_at(struct stock *stock) {
  return CONTAINER_OF(stock, struct annex, stock);
}

static struct annex *annex_for(struct thread *thread, struct arena *arena) {
  struct stock **link = &last_own_stock(thread)->next;
  while (*link && (*link)->only != arena) link = &(*link)->next;
  if (!*link) {
    struct annex *made = meta_allocate(sizeof *made);
    if (!made) return NULL;
    made->stock.thread = thread;
    made->stock.only = arena;
    *link = &made->stock;
  }
  struct annex *annex = annex_at(*link);
  if (!annex->vacated) annex->vacated = thread_new_heap(thread);
  if (!annex->stock.heir) annex->stock.heir = arena ? thread_new_heap(thread) : &thread->heap;
  if (!annex->vacated || !annex->stock.heir) return NULL;
  annex->stock.heir->id = thread->heap.id;
  return annex;
}

// The deferred-free hook may end the very heap that its caller is allocating from, so what is left
// of a heap waits at the front of the list until no hook is running.
static void discard_ended(struct thread *thread) {
  while (!thread->in_hook && thread->heaps.first) {
    struct heap *heap = CONTAINER_OF(thread->heaps.first, struct heap, node);
    if (!heap->ended) return;
    thread_delete_heap(heap);
  }
}

struct heap *first_class_create(struct thread *thread, struct arena *arena) {
  discard_ended(thread);
  struct annex *annex = annex_for(thread, arena);
  struct heap *heap = annex ? thread_new_heap(thread) : NULL;
  if (!heap) return NULL;
  heap->vacated = annex->vacated;
  if (arena) heap->stocks[0] = heap->stocks[1] = &annex->stock;
  if (handle_of(heap)) return heap;
  thread_delete_heap(heap);
  return NULL;
}

// From here on the program cannot reach it, and all its pages are in its queues.
static void begin_ending(struct heap *heap) {
  handle_retire(heap);
  if (default_heap == heap) default_heap = &heap->thread->heap;
  heap_bring_back_all(heap);
}

static struct page *first_page(const struct heap *heap, size_t queue) {
  struct list_node *node = heap->queues[queue].first;
  return node ? CONTAINER_OF(node, struct page, node) : NULL;
}

static void pass_on(struct heap *heap, struct page *page) {
  struct heap *heir = heap->stocks[0]->heir ? heap->stocks[0]->heir : &heap->thread->heap;
  heap_pass_page(page, tally_blocks(tally_live(page)) > 0 ? heir : heap->vacated);
}

static void finish_ending(struct heap *heap) {
  struct thread *thread = heap->thread;
  // Other threads may be short of an arena's room.
  if (heap->stocks[0]->only) stock_release_spare(heap->stocks[0]);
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
    slot_state state = load_relaxed(&page->states[number]);
    if (is_live(state)) damage |= word_canary_damage(slot_end, slack_of(state), canary);
  }
  return damage == 0;
}

static bool is_intact(struct page *page) {
  if (!SECURE) return true;
  if (page->kind == PAGE_PLAIN) return plain_page_is_intact(page);
  for (size_t number = 1; number <= page->extent; number++) {
    if (!is_live(load_relaxed(&page->states[number]))) continue;
    struct block block = block_in_slot(page, number);
    if (!block_canaries_are_intact(&block)) return false;
  }
  return true;
}

// Leaves the slots as they are, so the page must be released next; its counts go with its record.
static void write_off(struct page *page) {
  free_list_collect(page);
  bool all_live = tally_blocks(tally_live(page)) == (size_t)page->used;
  if (all_live && !page->unlisted && !load_relaxed(&page->host_protected) && is_intact(page))
    page->used = 0;
}

static void write_off_pages(struct heap *heap) {
  for (size_t queue = 0; queue < QUEUE_COUNT; queue++)
    LIST_FOR_EACH (node, &heap->queues[queue]) write_off(CONTAINER_OF(node, struct page, node));
}

// Any free may release the page.
static void empty_page(struct heap *heap, struct page *page, block_disposer *dispose,
                       void *context) {
  uintptr_t start = page->start;
  for (size_t number = 1, extent = page->extent; number <= extent; number++) {
    if (!is_live(load_relaxed(&page->states[number]))) continue;
    dispose(block_in_slot(page, number).start, context);
    if (page_map_find(start) != page || page->heap != heap) return;
  }
  pass_on(heap, page);
}

void first_class_destroy(struct heap *heap, block_disposer *dispose, void *context) {
  begin_ending(heap);
  if (!debugging()) write_off_pages(heap);
  heap_collect(heap);
  for (size_t queue = 0; queue < QUEUE_COUNT; queue++)
    for (struct page *page; (page = first_page(heap, queue));)
      empty_page(heap, page, dispose, context);
  struct segment_cursor cursor = {0};
  for (struct area huge; huge_blocks_next(heap, &cursor, &huge);) dispose(huge.start, context);
  finish_ending(heap);
}

void first_class_end_thread(struct thread *thread) {
  struct stock *stock = last_own_stock(thread)->next;
  last_own_stock(thread)->next = NULL;
  for (struct stock *next; stock; stock = next) {
    next = stock->next;
    meta_free(annex_at(stock));
  }
}
