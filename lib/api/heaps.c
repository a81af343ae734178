// heapward.h: arenas, heaps and housekeeping.
#include "engine/heaps.h"
#include "base/hooks.h"

#include "engine/arenas.h"
#include "heapward.h"

#include <errno.h>
#include <limits.h>

static void *fail(int reason) {
  errno = reason;
  return NULL;
}

// The program holds an arena's number, so a wrong one is never dereferenced.
static hw_arena *arena_handle(int number) {
  return number < 0 ? fail(-number) : (hw_arena *)(uintptr_t)number;
}

hw_arena *hw_arena_reserve(size_t size, unsigned flags) {
  if (flags & ~(unsigned)(HW_ARENA_EXCLUSIVE | HW_ARENA_HUGE_PAGES)) return fail(EINVAL);
  struct arena_order order = {.size = size,
                              .pages =
                                  flags & HW_ARENA_HUGE_PAGES ? HUGE_PAGES_IF_ANY : USUAL_PAGES,
                              .exclusive = flags & HW_ARENA_EXCLUSIVE};
  return arena_handle(arenas_reserve(order));
}

hw_arena *hw_arena_adopt(void *start, size_t size, unsigned flags) {
  if (flags & ~(unsigned)(HW_ARENA_EXCLUSIVE | HW_ARENA_ZEROED)) return fail(EINVAL);
  struct arena_offer offer = {.start = (uintptr_t)start,
                              .size = size,
                              .zeroed = flags & HW_ARENA_ZEROED,
                              .exclusive = flags & HW_ARENA_EXCLUSIVE};
  return arena_handle(arenas_provide(offer, false));
}

hw_heap *hw_heap_create(void) { return heaps_create(NULL); }

hw_heap *hw_heap_create_in(hw_arena *handle) {
  struct arena *arena = arena_by_number((int)min_size((uintptr_t)handle, INT_MAX));
  return arena ? heaps_create(arena) : fail(EINVAL);
}

void hw_heap_delete(hw_heap *heap) { heaps_delete(heap, __func__); }
void hw_heap_destroy(hw_heap *heap) { heaps_destroy(heap, __func__); }

hw_heap *hw_heap_get_default(void) { return heaps_default(); }
hw_heap *hw_heap_set_default(hw_heap *heap) { return heaps_set_default(heap, __func__); }

void *hw_heap_malloc(hw_heap *handle, size_t size) {
  struct heap *heap = heaps_resolve(handle, __func__);
  void *block = heaps_allocate_quickly(heap, size);
  return likely(block) ? block : allocate_in(heap, &(struct request){.size = size});
}

void *hw_heap_calloc(hw_heap *handle, size_t count, size_t size) {
  struct request request = {.zeroed = true};
  if (__builtin_mul_overflow(count, size, &request.size)) return fail(ENOMEM);
  return allocate_in(heaps_resolve(handle, __func__), &request);
}

void *hw_heap_aligned_alloc(hw_heap *handle, size_t alignment, size_t size) {
  if (!is_power_of_two(alignment)) return fail(EINVAL);
  struct request request = {.size = size, .alignment = max_size(alignment, MIN_ALIGNMENT)};
  return allocate_in(heaps_resolve(handle, __func__), &request);
}

void *hw_heap_realloc(hw_heap *handle, void *block, size_t size) {
  struct request request = {.size = size};
  return reallocate(heaps_resolve(handle, __func__), block, &request, __func__);
}

bool hw_heap_contains(const hw_heap *heap, const void *address) {
  return heaps_contain(heap, address, __func__);
}

struct block_visit {
  hw_block_visitor *visit;
  void *argument;
};

static bool visit_block(const struct area *area, void *block, size_t size, void *context) {
  (void)area;
  const struct block_visit *visit = context;
  return !block || visit->visit(block, size, visit->argument);
}

bool hw_heap_visit(const hw_heap *handle, hw_block_visitor *visit, void *argument) {
  const struct heap *heap = heaps_resolve(handle, __func__);
  if (!visit) errno = EINVAL;
  return heap && visit &&
         heaps_visit(heap, true, visit_block, &(struct block_visit){visit, argument});
}

void hw_collect(bool force) { collect_heaps(force); }

void hw_set_deferred_free(hw_deferred_free *hook, void *argument) {
  hooks_set_deferred_free(hook, argument);
}
