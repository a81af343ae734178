#include "core/heap/allocate.h"

#include "core/heap/housekeeping.h"
#include "core/heap/single.h"

struct page *find_free_slots(struct heap *heap, unsigned queue) {
  if (SECURE && heap->current[queue]->free) free_list_repair(heap->current[queue]);
  housekeeping_beat(heap->thread);
  return heap_refill(heap, queue);
}

static void *plain_allocate(struct heap *heap, unsigned size_class, const struct request *request) {
  struct page *page = heap->current[size_class];
  void *block;
  bool untouched;
  for (;;) {
    untouched = request->zeroed && page->zeroed && page->cells[page->free].whole == 0;
    if ((block = plain_pop(page, request->size, request->family, request->caller))) break;
    if (!(page = find_free_slots(heap, size_class))) return NULL;
  }
  if (unlikely(page->unlisted)) tally_unlisted(page, 1, request->size);
  // Without checks, even an untouched slot still holds its link.
  if (!SECURE && untouched) store_word((uintptr_t)block, 0);
  if (request->zeroed && !untouched) fill_bytes((uintptr_t)block, 0, request->size);
  return block;
}

static NOINLINE void *recorded_allocate(struct heap *heap, const struct request *request,
                                        size_t alignment) {
  struct block block;
  unsigned queue = recorded_queue(request, alignment);
  if (queue) {
    if (!slot_take(heap, queue, &block)) return NULL;
    block_place(&block, request, alignment);
    if (request->zeroed) block_zero(&block);
  } else if (!single_take(heap, request, alignment, PLACE_ANYWHERE, &block)) {
    return NULL;
  }
  block_activate(&block, request, (struct event){.tid = heap->thread->tid});
  return (void *)block.start;
}

void *heap_allocate(struct heap *heap, const struct request *request) {
  size_t alignment = max_size(request->alignment, MIN_ALIGNMENT);
  if (!fits_plain_slot(request)) return recorded_allocate(heap, request, alignment);
  // Pages start on a slice, so a slot is as aligned as its size.
  size_t slot = align_up(max_size(request->size + LEAST_CANARY, 1), alignment);
  return plain_allocate(heap, size_class_of(slot), request);
}
