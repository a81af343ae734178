#include "core/heap/spare_huge.h"

#include "base/os/os.h"
#include "core/memory/footprint.h"
#include "core/memory/purge.h"

#define MOST_SPARE_BYTES (40 * MiB)
#define MOST_IDLE_BYTES (32 * MiB)
enum { MOST_SPARES = 4, SHARE_WASTED = 8, MANY_MISFITS = 64 };

// Whoever swaps one out has it.
static struct page *spares[MOST_SPARES];
static size_t spare_bytes;
static size_t misfits;    // spares that were too big, since all were last released
static size_t idle_bytes; // in those that were handed out all the same

static void destroy(struct page *page) {
  struct segment *segment = page->segment;
  const struct single *single = single_of(page);
  bool dirty = !single->purged || single->reopened;
  if (single->purged) FOOTPRINT_ADD(active_bytes, page->size);
  page_destroy(page, this_thread.state);
  segment_destroy(segment, dirty);
  purge_if_over_budget();
}

static size_t memory_of(const struct page *page) {
  return single_of(page)->purged ? 0 : page->size;
}

static bool keep(struct page *page) {
  if (add_relaxed(&spare_bytes, memory_of(page)) <= MOST_SPARE_BYTES) {
    for (size_t i = 0; i < MOST_SPARES; i++)
      if (compare_and_swap(&spares[i], &(struct page *){NULL}, page)) return true;
  }
  subtract_relaxed(&spare_bytes, memory_of(page));
  return false;
}

static struct page *take(size_t index) {
  if (!load_relaxed(&spares[index])) return NULL;
  // Acquire pairs with the swap in `keep`.
  struct page *page = __atomic_exchange_n(&spares[index], NULL, __ATOMIC_ACQUIRE);
  if (page) subtract_relaxed(&spare_bytes, memory_of(page));
  return page;
}

void huge_release(const struct block *block) {
  struct page *page = block->page;
  const struct single *single = single_of(page);
  const struct arena *arena = page->segment->span.arena;
  if (single->idle_bytes) subtract_relaxed(&idle_bytes, single->idle_bytes);
  store_release(&page->cells[1].state, SLOT_FREE);
  bool suits = arena ? !arena->provided && !single->purged : single_is_hollow(single);
  bool reusable = options.purge_delay > 0 && suits && !single->guarded && !single->reopened &&
                  !load_relaxed(&page->host_protected);
  if (!reusable || !keep(page)) destroy(page);
}

// Blocks that come and go this fast mostly give the room back at once. In secure mode, the guard
// below a block has to stay near it.
static bool affords_idle(size_t bytes) {
  if ((SECURE && !debugging()) || add_relaxed(&misfits, 1) <= MANY_MISFITS) return false;
  if (add_relaxed(&idle_bytes, bytes) <= MOST_IDLE_BYTES) return true;
  subtract_relaxed(&idle_bytes, bytes);
  return false;
}

struct page *spare_huge_take(size_t room, size_t *slack, size_t *idle) {
  for (size_t i = 0; i < MOST_SPARES; i++) {
    struct page *page = take(i);
    if (!page) continue;
    size_t held = single_of(page)->room_end - single_of(page)->room_start;
    if (held >= room && held - room <= room / SHARE_WASTED) return page;
    if (held >= room && affords_idle(held - room)) {
      *idle = held - room;
      return page;
    }
    if (held < room && room - held <= room / SHARE_WASTED)
      *slack = align_down(room / SHARE_WASTED / 2, os_page_size);
    destroy(page);
  }
  return NULL;
}

void spare_huge_release_all(void) {
  if (load_relaxed(&misfits)) store_relaxed(&misfits, 0);
  for (size_t i = 0; i < MOST_SPARES; i++) {
    struct page *page = take(i);
    if (page) destroy(page);
  }
}
