// mimalloc's arenas. An id is one of our numbers, as an int or from version 3 as a pointer.
#include "engine/arenas.h"
#include "base/os/os.h"
#include "compat/mimalloc/mi.h"

#include <errno.h>
#include <linux/mempolicy.h>

// mimalloc rounds a reservation up to its segments, and programs rely on the room.
#define MI_SEGMENT_BYTES (32 * MiB)

enum { MOST_NODES = 64 };

static void set_id(void *id, int number) {
  if (id && mi_is_at_least(MI_3_0))
    *(uintptr_t *)id = (uintptr_t)number;
  else if (id)
    *(int *)id = number;
}

// Takes a result of arenas.h, and returns 0 or an error number.
static int deliver(int result, void *id) {
  set_id(id, result > 0 ? result : 0);
  return result > 0 ? 0 : (errno = ENOMEM);
}

static int reserve(size_t size, bool allow_large, bool exclusive, void *id) {
  struct arena_order order = {.size = align_up(size, MI_SEGMENT_BYTES),
                              .pages = allow_large ? HUGE_PAGES_IF_ANY : USUAL_PAGES,
                              .exclusive = exclusive};
  return deliver(arenas_reserve(order), id);
}

EXPORT int mi_reserve_os_memory_ex(size_t size, bool commit, bool allow_large, bool exclusive,
                                   void *id) {
  return reserve(size, commit && allow_large, exclusive, id);
}

EXPORT int mi_reserve_os_memory(size_t size, bool commit, bool allow_large) {
  return reserve(size, commit && allow_large, false, NULL);
}

static bool manage(void *start, size_t size, bool committed, bool zeroed, bool exclusive,
                   void *id) {
  struct arena_offer offer = {
      .start = (uintptr_t)start, .size = size, .zeroed = zeroed, .exclusive = exclusive};
  int result = arenas_provide(offer, !committed);
  if (result == -EEXIST)
    warn("mi_manage_os_memory cannot take %p: it is from malloc or is an arena already", start);
  return deliver(result, id) == 0;
}

EXPORT bool mi_manage_os_memory_ex(void *start, size_t size, bool committed, bool large,
                                   bool zeroed, int node, bool exclusive, void *id) {
  (void)large, (void)node;
  return manage(start, size, committed, zeroed, exclusive, id);
}

EXPORT bool mi_manage_os_memory(void *start, size_t size, bool committed, bool large, bool zeroed,
                                int node) {
  (void)large, (void)node;
  return manage(start, size, committed, zeroed, false, NULL);
}

static int reserve_gigabytes(size_t pages, int policy, uint64_t nodes, bool exclusive, void *id) {
  set_id(id, 0);
  if (pages == 0) return 0;
  struct arena_order order = {mi_product(pages, GiB), GIGABYTE_PAGES, exclusive};
  int result = arenas_reserve(order);
  // No page is placed until it is touched. A refusal leaves the kernel's own choice.
  if (result > 0 && nodes)
    OS_CALL(SYS_mbind, arena_by_number(result)->slices.start, order.size, policy, &nodes,
            MOST_NODES + 1, 0);
  return deliver(result, id);
}

static uint64_t only_node(int node) {
  return node >= 0 && node < MOST_NODES ? UINT64_C(1) << node : 0;
}

// The pages come from the kernel's pool at once, so no time limit is ever reached.
EXPORT int mi_reserve_huge_os_pages_at_ex(size_t pages, int node, size_t milliseconds,
                                          bool exclusive, void *id) {
  (void)milliseconds;
  return reserve_gigabytes(pages, MPOL_PREFERRED, only_node(node), exclusive, id);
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

EXPORT bool mi_arena_contains(int number, const void *address) {
  size_t size;
  uintptr_t start = (uintptr_t)mi_arena_area(number, &size);
  return (uintptr_t)address - start < size;
}

EXPORT size_t mi_arena_min_alignment(void) { return SLICE_BYTES; }
EXPORT size_t mi_arena_min_size(void) { return MI_SEGMENT_BYTES; }

// It is asked once, for all of the memory.
typedef bool mi_commit_fun(bool commit, void *start, size_t size, bool *zeroed, void *argument);

EXPORT bool mi_manage_memory(void *start, size_t size, bool committed, bool pinned, bool zeroed,
                             int node, bool exclusive, mi_commit_fun *commit, void *argument,
                             void *id) {
  (void)pinned, (void)node;
  set_id(id, 0);
  bool fresh = false;
  if (!committed && commit && !commit(true, start, size, &fresh, argument)) return false;
  return manage(start, size, committed || commit, zeroed || fresh, exclusive, id);
}

// These would save a heap with its arena. Our metadata is not in there.
EXPORT bool mi_arena_unload(void) { return false; }
EXPORT bool mi_arena_reload(void) { return false; }
EXPORT bool mi_heap_reload(void) { return false; }
EXPORT void mi_heap_unload(void) {}

static void show_arenas(void) {
  for (int number = 1; number <= MOST_ARENAS; number++) {
    const struct arena *arena = arena_by_number(number);
    if (!arena) continue;
    char bytes[128];
    struct text text = text_in(bytes, sizeof bytes);
    text_format(&text, "arena %d: %zu bytes at 0x%lx, %zu of them free%s\n", number,
                arena->slices.count * SLICE_BYTES, arena->slices.start,
                load_relaxed(&arena->slices.free_count) * SLICE_BYTES,
                arena->exclusive ? ", exclusive" : "");
    mi_print(NULL, NULL, text);
  }
}

EXPORT void mi_debug_show_arenas(void) { show_arenas(); }
EXPORT void mi_arenas_print(void) { show_arenas(); }
