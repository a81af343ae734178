#include "core/memory/arena.h"

#include "base/anchor.h"
#include "base/meta.h"
#include "base/os/os.h"
#include "core/memory/footprint.h"
#include "core/memory/page_map.h"

#define SMALLEST_GROWTH (16 * MiB)
#define LARGEST_GROWTH (1 * GiB)
#define HUGE_PAGE_BYTES (2 * MiB)

enum { GROWTH_DIVISOR = 2, SHARE_OF_ADDRESS_LIMIT = 64 };

static struct lock lock;
static struct list arenas; // provided ones first, then the oldest
static size_t arena_bytes;
INSPECTED(arenas, arenas);

static struct arena *arena_at(struct list_node *node) {
  return CONTAINER_OF(node, struct arena, node);
}

static size_t size_of(const struct arena *arena) { return arena->slices.count * SLICE_BYTES; }

static struct arena *describe(struct arena_offer offer) {
  size_t count = offer.size / SLICE_BYTES;
  if (!page_map_cover(offer.start, offer.size)) return NULL;
  size_t bytes = sizeof(struct arena) + SLICES_WORDS(count) * sizeof(uint64_t);
  // Only a provided arena can be that big, and those are never freed.
  struct arena *arena = bytes > META_MAX_SIZE ? meta_map_table(bytes) : meta_allocate(bytes);
  if (!arena) return NULL;
  slices_init(&arena->slices, offer.start, count, arena->words);
  arena->slices.pinned = offer.pinned;
  slices_give(&arena->slices, offer.start, count, !offer.zeroed);
  FOOTPRINT_ADD(reserved_bytes, offer.size);
  return arena;
}

static struct arena *map_arena(size_t size, bool huge_pages) {
  uintptr_t start = os_map(size, huge_pages ? HUGE_PAGE_BYTES : SLICE_BYTES);
  if (!start) return NULL;
  struct arena *arena = describe((struct arena_offer){start, size, .zeroed = true});
  if (!arena) {
    os_unmap(start, size);
    return NULL;
  }
  os_use_huge_pages(start, size, huge_pages);
  arena->huge_pages = huge_pages;
  arena_bytes += size;
  list_push_back(&arenas, &arena->node);
  return arena;
}

static struct arena *grow(struct span_wish wish) {
  size_t needed = wish.slices * SLICE_BYTES;
  size_t wanted = max_size(max_size(arena_bytes / GROWTH_DIVISOR, SMALLEST_GROWTH), 4 * needed);
  wanted = min_size(wanted, LARGEST_GROWTH);
  wanted = min_size(wanted, os_address_space_limit() / SHARE_OF_ADDRESS_LIMIT);
  wanted = align_up(wanted, HUGE_PAGE_BYTES);
  struct arena *arena = wanted > needed ? map_arena(wanted, wish.huge_pages) : NULL;
  return arena ? arena : map_arena(needed, wish.huge_pages);
}

enum search { IN_PROVIDED, WARM, ANYWHERE, OF_OTHER_KIND };

static bool suits(const struct arena *arena, struct span_wish wish, enum search search) {
  if (wish.only || arena->exclusive) return arena == wish.only;
  if (search == IN_PROVIDED) return arena->provided;
  return (arena->huge_pages == wish.huge_pages) != (search == OF_OTHER_KIND);
}

static struct span find(struct span_wish wish, enum search search) {
  LIST_FOR_EACH (node, &arenas) {
    struct arena *arena = arena_at(node);
    if (search == IN_PROVIDED && !arena->provided) break;
    if (!suits(arena, wish, search)) continue;
    uintptr_t start = slices_find(&arena->slices, wish.slices, search == WARM);
    if (start) return (struct span){.arena = arena, .start = start, .warm = search == WARM};
  }
  return (struct span){0};
}

struct span arena_take(struct span_wish wish, struct slices *receiver) {
  lock_acquire(&lock);
  struct span span = {0};
  for (enum search search = IN_PROVIDED; !span.start && search <= ANYWHERE; search++)
    span = find(wish, search);
  if (!span.start && !wish.only) span = find(wish, grow(wish) ? ANYWHERE : OF_OTHER_KIND);
  span.size = wish.slices * SLICE_BYTES;
  if (span.start && receiver) {
    receiver->start = span.start;
    receiver->pinned = span.arena->slices.pinned;
    slices_move(&span.arena->slices, receiver, span.start, wish.slices);
  } else if (span.start) {
    span.zeroed = slices_take(&span.arena->slices, span.start, wish.slices);
  }
  lock_release(&lock);
  return span;
}

void arena_give(struct span span, bool dirty) {
  struct slices *slices = &span.arena->slices;
  lock_acquire(&lock);
  slices_give(slices, span.start, span.size / SLICE_BYTES, dirty || slices->pinned);
  lock_release(&lock);
}

void arena_take_back(struct arena *arena, struct slices *receiver) {
  lock_acquire(&lock);
  slices_move(receiver, &arena->slices, receiver->start, receiver->count);
  lock_release(&lock);
}

struct arena *arena_adopt(struct arena_offer offer) {
  uintptr_t end = align_down(offer.start + offer.size, SLICE_BYTES);
  offer.start = align_up(offer.start, SLICE_BYTES);
  if (offer.start == 0 || end <= offer.start) return NULL;
  offer.size = min_size(end - offer.start, LARGEST_ARENA);
  lock_acquire(&lock);
  struct arena *arena = describe(offer);
  if (arena) {
    arena->provided = true;
    arena->exclusive = offer.exclusive;
    list_push_front(&arenas, &arena->node);
  }
  lock_release(&lock);
  return arena;
}

bool arenas_hold(uintptr_t address) {
  bool held = false;
  lock_acquire(&lock);
  LIST_FOR_EACH (node, &arenas) {
    held = held || address - arena_at(node)->slices.start < size_of(arena_at(node));
  }
  lock_release(&lock);
  return held;
}

void arenas_lock(void) { lock_acquire(&lock); }
void arenas_unlock(void) { lock_release(&lock); }

void arenas_visit_locked(range_visitor *visit) {
  ASSERT(lock_is_held(&lock));
  LIST_FOR_EACH (node, &arenas)
    visit(range_at(arena_at(node)->slices.start, size_of(arena_at(node))));
}

void arenas_purge(const struct purge_order *order) {
  lock_acquire(&lock);
  // The newest first, since the oldest are the first to be reused.
  for (struct list_node *node = arenas.last; node; node = node->previous)
    slices_purge(&arena_at(node)->slices, order);
  lock_release(&lock);
}

void arenas_unmap_empty(void) {
  lock_acquire(&lock);
  LIST_FOR_EACH (node, &arenas) {
    struct arena *arena = arena_at(node);
    if (arena->provided || arena->slices.free_count < arena->slices.count) continue;
    list_remove(&arenas, node);
    slices_take(&arena->slices, arena->slices.start, arena->slices.count);
    os_unmap(arena->slices.start, size_of(arena));
    arena_bytes -= size_of(arena);
    FOOTPRINT_SUBTRACT(reserved_bytes, size_of(arena));
    meta_free(arena);
  }
  lock_release(&lock);
}

void arenas_across_fork(enum fork_stage stage) { lock_across_fork(&lock, stage); }
