// Allocating and freeing blocks that have records: all in debug and guard mode, with junk and the
// quarantine; in secure mode, the samples and those that no plain slot can hold.
#pragma once

#include "core/heap/release.h"
#include "core/page/request.h"
#include "debug/check.h"
#include "debug/quarantine.h"
#include "debug/small_slot.h"

// The caller's stack. `thread` may be NULL, here and for tracked_release.
static inline stack_id tracked_stack(struct thread *thread) {
  return stack_capture(thread ? &debug_of(thread)->stacks : NULL);
}

// The policy has been asked, and `request` has its answer. NULL when out of memory.
void *tracked_allocate(struct heap *heap, const struct request *request, stack_id stack);

// Takes an acquired block.
void tracked_release(struct thread *thread, const struct block *block, stack_id stack);

static inline void tracked_fill_with_junk(uintptr_t start, size_t size) {
  if (debugging()) fill_block(start, junk_pattern, min_size(size, options.junk));
}

// `debug` may be NULL.
static inline enum site_change tracked_kind_of_free(const struct debug_thread *debug,
                                                    uintptr_t start) {
  bool temporary =
      debug && debug->last_block == start && debug->profiled_at == debug->until_profiled;
  return temporary ? SITE_FREES_TEMPORARY : SITE_FREES;
}

// A few live blocks are checked once in so many allocations, a big one counting for more.
ALWAYS_INLINE void tracked_count_towards_scan(struct debug_thread *debug, size_t size) {
  enum { SCAN_PERIOD = 512, BYTES_PER_STEP = 1024, MOST_STEPS = 128 };
  debug->until_scan -= (int64_t)min_size(1 + size / BYTES_PER_STEP, MOST_STEPS);
  if (likely(debug->until_scan > 0)) return;
  debug->until_scan = SCAN_PERIOD;
  check_next_blocks();
}

// Debug mode's fast paths: the same steps for a small slot. On anything unusual they do nothing and
// say so.

// No more than LARGEST_SMALL_BLOCK + 1; 0 if the options name blocks to guard.
extern HIDDEN size_t tracked_size_limit;
void tracked_init(void);

// `size` is below tracked_size_limit, and `pattern` is what the block is filled with.
ALWAYS_INLINE void *tracked_allocate_small(struct thread *thread, size_t size, enum family family,
                                           uint64_t pattern, stack_id stack) {
  size_t chunks = divide_up(size + LEAST_FRONT_CANARY + LEAST_REAR_CANARY, MIN_ALIGNMENT);
  struct page *page = this_thread.default_heap->direct[chunks];
  size_t number = free_list_try_pop(page, false);
  if (unlikely(number == 0)) return NULL;
  union slot_cell *cell = &page->cells[number], was = *cell;
  struct small_slot slot = small_slot_at(page, slot_start(page, number) + LEAST_FRONT_CANARY, size);
  if (likely(was.state & SLOT_FREE) &&
      unlikely(was.extra != LEAST_FRONT_CANARY || !small_slot_is_poisoned(slot))) {
    free_list_put_back(page, number, SLOT_FREE);
    return NULL;
  }

  store_relaxed(&cell->state, SLOT_BUSY);
  small_slot_fill(slot, pattern);
  record_write(&page->records[number], size, (struct event){stack, thread->tid}, WEIGHT_EXACT);
  tally_add(page, tally_of_block(size) + 1);
  // Release pairs with block_in_slot, in a walk.
  store_release(&cell->whole, cell_of((slot_state)live_tag(family), LEAST_FRONT_CANARY));
  struct debug_thread *debug = debug_of(thread);
  debug->last_block = slot.start;
  this_thread.traffic.allocated += size;
  sites_count(&debug->sites, stack, SITE_ALLOCATES, (struct site_amount){1, size});
  tracked_count_towards_scan(debug, 0);
  return (void *)slot.start;
}

// Frees an intact block if it has that family and size, which may be SIZE_UNKNOWN. `page` is what
// the map has for the address.
ALWAYS_INLINE bool tracked_release_small(struct thread *thread, struct page *page,
                                         uintptr_t address, enum family family, size_t claimed_size,
                                         stack_id stack) {
  struct debug_thread *debug = debug_of(thread);
  if (unlikely(!is_small_slot(page) || page->unlisted || !debug->batch)) return false;
  size_t number = slot_number(page, address);
  slot_state live = (slot_state)live_tag(family);
  if (unlikely(slot_start(page, number) + LEAST_FRONT_CANARY != address ||
               load_relaxed(&page->cells[number].whole) != cell_of(live, LEAST_FRONT_CANARY)))
    return false;
  struct slot_record *record = &page->records[number];
  size_t size = record_size(record);
  struct small_slot slot = small_slot_at(page, address, size);
  bool ours = page_is_ours(page);
  if (unlikely(!small_slot_has_canaries(slot)) ||
      (likely(ours) && unlikely(!slot_above_is_intact(page, number))) ||
      unlikely(claimed_size != SIZE_UNKNOWN && claimed_size != size) ||
      unlikely(!cell_acquire(&page->cells[number], live)))
    return false;

  small_slot_poison(slot);
  record_set_free(record, (struct event){stack, thread->tid});
  store_release(&page->cells[number].state, SLOT_QUARANTINED);
  if (likely(ours))
    tally_add(page, -tally_of_block(size));
  else
    slot_count_remote_free(page, size);
  sites_count(&debug->sites, record_allocation(record).stack,
              address == debug->last_block ? SITE_FREES_TEMPORARY : SITE_FREES,
              (struct site_amount){1, size});
  this_thread.traffic.freed += size;
  quarantine_add_poisoned(thread, page, number);
  return true;
}
