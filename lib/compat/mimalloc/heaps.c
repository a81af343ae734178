// mimalloc's heaps, arenas and housekeeping.
#include "base/hooks.h"
#include "base/os/os.h"
#include "compat/mimalloc/mi.h"
#include "core/heap/membership.h"
#include "engine/arenas.h"
#include "engine/start.h"

#include <errno.h>
#include <linux/mempolicy.h>

// mimalloc rounds a reservation up to its segments, and programs rely on the room.
#define MI_SEGMENT_BYTES (32 * MiB)

enum { MOST_NODES = 64 };

EXPORT struct hw_heap *mi_heap_new(void) { return heaps_create(NULL); }

// 0 stands for no arena.
EXPORT struct hw_heap *mi_heap_new_in_arena(int number) {
  struct arena *arena = arena_by_number(number);
  if (arena || number == 0) return heaps_create(arena);
  errno = EINVAL;
  return NULL;
}

EXPORT void mi_heap_delete(struct hw_heap *heap) { heaps_delete(heap, __func__); }
EXPORT void mi_heap_destroy(struct hw_heap *heap) { heaps_destroy(heap, __func__); }
EXPORT struct hw_heap *mi_heap_get_default(void) { return heaps_default(); }
EXPORT struct hw_heap *mi_heap_get_backing(void) { return heaps_own(); }

EXPORT struct hw_heap *mi_heap_set_default(struct hw_heap *heap) {
  return heap ? heaps_set_default(heap, __func__) : NULL;
}

EXPORT bool mi_heap_contains_block(struct hw_heap *heap, const void *pointer) {
  return heap && heaps_contain(heap, pointer, __func__);
}

EXPORT bool mi_heap_check_owned(struct hw_heap *heap, const void *pointer) {
  return heap && heaps_contain(heap, pointer, __func__);
}

EXPORT bool mi_check_owned(const void *pointer) {
  return heaps_contain(heaps_default(), pointer, __func__);
}

struct mi_heap_area {
  void *blocks;
  size_t reserved, committed;
  size_t used; // blocks
  size_t block_size, full_block_size;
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
                               .full_block_size = area->slot_size};
  return visit->visitor(visit->handle, &shown, block, size, visit->argument);
}

EXPORT bool mi_heap_visit_blocks(const struct hw_heap *handle, bool with_blocks,
                                 mi_block_visit_fun *visitor, void *argument) {
  const struct heap *heap = handle && visitor ? heaps_resolve(handle, __func__) : NULL;
  struct mi_visit visit = {handle, visitor, argument};
  return heap && heap_visit(heap, with_blocks, visit_area, &visit);
}

EXPORT void mi_collect(bool force) { collect_heaps(force); }

// It collects the caller's heaps, whichever is named, so any thread may call it.
EXPORT void mi_heap_collect(struct hw_heap *heap, bool force) {
  if (heap) collect_heaps(force);
}

EXPORT void mi_register_deferred_free(deferred_free_hook *hook, void *argument) {
  hooks_set_deferred_free(hook, argument);
}

EXPORT void mi_process_init(void) { library_ensure_started(); }
EXPORT void mi_thread_init(void) { thread_ensure(); }

// The rest happens when the thread ends.
EXPORT void mi_thread_done(void) {
  if (!this_thread.state) return;
  this_thread.default_heap = &this_thread.state->heap;
  collect_heaps(false);
}

// Takes a result of arenas.h, and returns 0 or an error number.
static int deliver(int result, int *number) {
  if (number) *number = result > 0 ? result : 0;
  return result > 0 ? 0 : (errno = ENOMEM);
}

static int reserve(size_t size, bool allow_large, bool exclusive, int *number) {
  struct arena_order order = {.size = align_up(size, MI_SEGMENT_BYTES),
                              .pages = allow_large ? HUGE_PAGES_IF_ANY : USUAL_PAGES,
                              .exclusive = exclusive};
  return deliver(arenas_reserve(order), number);
}

EXPORT int mi_reserve_os_memory_ex(size_t size, bool commit, bool allow_large, bool exclusive,
                                   int *number) {
  return reserve(size, commit && allow_large, exclusive, number);
}

EXPORT int mi_reserve_os_memory(size_t size, bool commit, bool allow_large) {
  return reserve(size, commit && allow_large, false, NULL);
}

static bool manage(void *start, size_t size, bool committed, bool zeroed, bool exclusive,
                   int *number) {
  struct arena_offer offer = {
      .start = (uintptr_t)start, .size = size, .zeroed = zeroed, .exclusive = exclusive};
  int result = arenas_provide(offer, !committed);
  if (result == -EEXIST)
    warn("mi_manage_os_memory cannot take %p: it is from malloc or is an arena already", start);
  return deliver(result, number) == 0;
}

EXPORT bool mi_manage_os_memory_ex(void *start, size_t size, bool committed, bool large,
                                   bool zeroed, int node, bool exclusive, int *number) {
  (void)large, (void)node;
  return manage(start, size, committed, zeroed, exclusive, number);
}

EXPORT bool mi_manage_os_memory(void *start, size_t size, bool committed, bool large, bool zeroed,
                                int node) {
  (void)large, (void)node;
  return manage(start, size, committed, zeroed, false, NULL);
}

static int reserve_gigabytes(size_t pages, int policy, uint64_t nodes, bool exclusive,
                             int *number) {
  if (number) *number = 0;
  if (pages == 0) return 0;
  struct arena_order order = {mi_product(pages, GiB), GIGABYTE_PAGES, exclusive};
  int result = arenas_reserve(order);
  // No page is placed until it is touched. A refusal leaves the kernel's own choice.
  if (result > 0 && nodes)
    OS_CALL(SYS_mbind, arena_by_number(result)->slices.start, order.size, policy, &nodes,
            MOST_NODES + 1, 0);
  return deliver(result, number);
}

static uint64_t only_node(int node) {
  return node >= 0 && node < MOST_NODES ? UINT64_C(1) << node : 0;
}

// The pages come from the kernel's pool at once, so no time limit is ever reached.
EXPORT int mi_reserve_huge_os_pages_at_ex(size_t pages, int node, size_t milliseconds,
                                          bool exclusive, int *number) {
  (void)milliseconds;
  return reserve_gigabytes(pages, MPOL_PREFERRED, only_node(node), exclusive, number);
}

EXPORT int mi_reserve_huge_os_pages_at(size_t pages, int node, size_t milliseconds) {
  (void)milliseconds;
  return reserve_gigabytes(pages, MPOL_PREFERRED, only_node(node), false, NULL);
}

EXPORT int mi_reserve_huge_os_pages_interleave(size_t pages, size_t nodes, size_t milliseconds) {
  (void)milliseconds;
  uint64_t mask = nodes > 0 && nodes < MOST_NODES ? (UINT64_C(1) << nodes) - 1 : UINT64_MAX;
  return reserve_gigabytes(pages, MPOL_INTERLEAVE, mask, false, NULL);
}

EXPORT int mi_reserve_huge_os_pages(size_t pages, double seconds, size_t *reserved) {
  (void)seconds;
  int failure = reserve_gigabytes(pages, MPOL_INTERLEAVE, UINT64_MAX, false, NULL);
  if (reserved) *reserved = failure ? 0 : pages;
  return failure;
}

EXPORT void *mi_arena_area(int number, size_t *size) {
  const struct arena *arena = arena_by_number(number);
  if (size) *size = arena ? arena->slices.count * SLICE_BYTES : 0;
  return arena ? (void *)arena->slices.start : NULL;
}
