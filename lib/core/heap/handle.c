#include "core/heap/handle.h"

#include "base/meta.h"
#include "core/heap/thread.h"

enum { MOST_HANDLES = 1 << 20, RETIRED_BEFORE_REUSE = 256 };

struct hw_heap *handle_table;
size_t handles_issued;

static struct hw_heap *new_handle(void) {
  struct hw_heap *table = load_acquire(&handle_table);
  if (!table) {
    // The loser of a race wastes only address space.
    struct hw_heap *made = meta_map_table(MOST_HANDLES * sizeof *made);
    if (!made) return NULL;
    if (compare_and_swap(&handle_table, &table, made)) table = made;
  }
  size_t index = load_relaxed(&handles_issued);
  while (index < MOST_HANDLES && !compare_and_swap(&handles_issued, &index, index + 1)) continue;
  return index < MOST_HANDLES ? &table[index] : NULL;
}

struct hw_heap *handle_of(struct heap *heap) {
  if (heap->handle) return heap->handle;
  struct retired_handles *retired = &heap->thread->retired_handles;
  struct hw_heap *handle = retired->count < RETIRED_BEFORE_REUSE ? new_handle() : NULL;
  if (!handle) {
    if (retired->count == 0) return NULL;
    handle = retired->oldest;
    retired->oldest = handle->next_retired;
    retired->count--;
  }
  handle->heap = heap;
  handle->tag = 0;
  handle->spares_blocks = false;
  // Release pairs with the acquire by which another thread finds the heap.
  store_release(&handle->thread, heap->thread);
  return heap->handle = handle;
}

void handle_retire(struct heap *heap) {
  struct hw_heap *handle = heap->handle;
  if (!handle) return;
  heap->handle = NULL;
  store_relaxed(&handle->thread, NULL);
  struct retired_handles *retired = &heap->thread->retired_handles;
  *(retired->count++ ? &retired->newest->next_retired : &retired->oldest) = handle;
  retired->newest = handle;
}
