// mimalloc's ways to go through blocks.
#include "compat/mimalloc/mi.h"
#include "engine/census.h"

struct mi_heap_area {
  void *blocks;
  size_t reserved, committed;
  size_t used; // blocks
  size_t block_size, full_block_size;
  intptr_t tag; // an int from 2.1, and nothing from 3.2
};

typedef bool mi_block_visit_fun(const struct hw_heap *heap, const struct mi_heap_area *area,
                                void *block, size_t size, void *argument);

struct mi_visit {
  const struct hw_heap *handle;
  mi_block_visit_fun *visitor;
  void *argument;
};

static bool visit_area(const struct area *area, void *block, size_t size, void *context) {
  const struct mi_visit *visit = context;
  struct mi_heap_area shown = {.blocks = (void *)area->start,
                               .reserved = area->slots * area->slot_size,
                               .committed = area->touched_slots * area->slot_size,
                               .used = area->live_blocks,
                               .block_size = area->slot_size,
                               .full_block_size = area->slot_size,
                               .tag = handle_is_genuine(visit->handle) ? visit->handle->tag : 0};
  return visit->visitor(visit->handle, &shown, block, size, visit->argument);
}

static bool visit_heap(struct mi_visit visit, bool with_blocks, const char *function) {
  const struct heap *heap =
      visit.handle && visit.visitor ? heaps_resolve(visit.handle, function) : NULL;
  return heap && heaps_visit(heap, with_blocks, visit_area, &visit);
}

EXPORT bool mi_heap_visit_blocks(const struct hw_heap *handle, bool with_blocks,
                                 mi_block_visit_fun *visitor, void *argument) {
  if (!handle && mi_is_at_least(MI_3_2)) handle = mi_main_heap();
  struct mi_visit visit = {handle, visitor, argument};
  if (handle != &each_threads_own) return visit_heap(visit, with_blocks, __func__);
  return visitor && census_visit(mi_is_in_heap, handle, with_blocks, visit_area, &visit);
}

EXPORT bool mi_theap_visit_blocks(const struct hw_heap *handle, bool with_blocks,
                                  mi_block_visit_fun *visitor, void *argument) {
  return visit_heap((struct mi_visit){handle, visitor, argument}, with_blocks, __func__);
}

// Its thread has ended, and no other has taken the page over yet.
static bool is_abandoned(const struct block *block, const void *unused) {
  (void)unused;
  return id_of_holder(block) == 0;
}

static bool visit_abandoned(struct mi_visit visit, bool with_blocks) {
  return visit.visitor && census_visit(is_abandoned, NULL, with_blocks, visit_area, &visit);
}

// A shared heap never abandons a page.
EXPORT bool mi_heap_visit_abandoned_blocks(const struct hw_heap *handle, bool with_blocks,
                                           mi_block_visit_fun *visitor, void *argument) {
  if (!handle) handle = mi_main_heap();
  if (handle != &each_threads_own) return heaps_resolve(handle, __func__) != NULL;
  return visit_abandoned((struct mi_visit){handle, visitor, argument}, with_blocks);
}

// An abandoned page keeps neither its heap's tag nor its subprocess, so it cannot be chosen by
// them.
EXPORT bool mi_abandoned_visit_blocks(const void *subprocess, int tag, bool with_blocks,
                                      mi_block_visit_fun *visitor, void *argument) {
  return !subprocess && tag <= 0 &&
         visit_abandoned((struct mi_visit){NULL, visitor, argument}, with_blocks);
}
