#include "debug/tracked.h"

#include "base/os/os.h"
#include "core/heap/allocate.h"
#include "core/heap/release.h"
#include "core/heap/single.h"
#include "debug/check.h"
#include "debug/guarded.h"
#include "debug/quarantine.h"
#include "stats/sites.h"

// A few live blocks are checked once in so many allocations, a big one counting for more.
enum { SCAN_PERIOD = 256, BYTES_PER_SCAN_STEP = 1024 };

// Catches the commonest write after the quarantine, in a cache line that is about to be written.
ALWAYS_INLINE void check_last_use(const struct block *old) {
  if (tag_of(old->state) == SLOT_FREE && old->size >= sizeof(uint64_t) &&
      unlikely(load_word(old->start) != EVERY_BYTE(POISON_BYTE)))
    blame_damage(old, "malloc");
}

ALWAYS_INLINE bool take(struct heap *heap, const struct request *request, struct block *block) {
  size_t alignment = max_size(request->alignment, MIN_ALIGNMENT);
  unsigned queue = recorded_queue(request, alignment);
  if (unlikely(!queue)) return single_take(heap, request, alignment, PLACE_ANYWHERE, block);
  if (!slot_take(heap, queue, block)) return false;
  check_last_use(block);
  block_place(block, request, alignment);
  if (request->zeroed) fill_block(block->start, 0, block->size);
  return true;
}

static void count_towards_scan(struct thread *thread, size_t size) {
  debug_of(thread)->until_scan -= (int64_t)(1 + size / BYTES_PER_SCAN_STEP);
  if (likely(debug_of(thread)->until_scan > 0)) return;
  debug_of(thread)->until_scan = SCAN_PERIOD;
  check_next_blocks();
}

static NOINLINE void *allocate_any(struct heap *heap, const struct request *request, stack_id stack,
                                   bool guard) {
  struct thread *thread = heap->thread;
  struct block block;
  if (!(guard && guarded_take(heap, request, &block)) && !take(heap, request, &block)) return NULL;
  ASSERT_EXPENSIVE(!request->zeroed ||
                   pattern_is_intact(block.start, block.start + min_size(block.size, MiB), 0));
  if (!request->zeroed) fill_block(block.start, JUNK_BYTE, min_size(block.size, options.junk));
  block_activate(&block, request->family, (struct event){stack, thread->tid});
  sites_count_allocation(&debug_of(thread)->sites, stack, block.size);
  count_towards_scan(thread, block.size);
  return (void *)block.start;
}

// The same steps for a small slot. NULL if anything is out of the ordinary.
ALWAYS_INLINE void *allocate_small(struct heap *heap, const struct request *request,
                                   stack_id stack) {
  size_t size = request->size;
  if (unlikely(size > min_size(LARGEST_SMALL_BLOCK, options.junk) ||
               request->alignment > MIN_ALIGNMENT || request->aligned_offset))
    return NULL;
  struct page *page = heap->current[recorded_queue(&(struct request){.size = size}, MIN_ALIGNMENT)];
  size_t number = free_list_try_pop(page, false);
  if (unlikely(number == 0)) return NULL;
  struct slot_record *record = &page->records[number];
  uintptr_t start = slot_start(page, number) + LEAST_FRONT_CANARY;
  if (tag_of(load_relaxed(&page->states[number])) == SLOT_FREE &&
      unlikely(load_word(start) != EVERY_BYTE(POISON_BYTE)) &&
      record_size(record) >= sizeof(uint64_t)) {
    free_list_put_back(page, number);
    return NULL;
  }

  struct thread *thread = heap->thread;
  small_slot_fill(small_slot_at(page, start, size), request->zeroed ? 0 : JUNK_BYTE);
  record_write(record, size, LEAST_FRONT_CANARY, (struct event){stack, thread->tid});
  tally_allocation(page, size);
  store_release(&page->states[number], (slot_state)(SLOT_LIVE + request->family));
  sites_count_allocation(&debug_of(thread)->sites, stack, size);
  count_towards_scan(thread, size);
  return (void *)start;
}

__attribute__((flatten)) void *tracked_allocate(struct heap *heap, const struct request *request,
                                                stack_id stack) {
  bool guard = unlikely(guarding) && guarded_is_wanted(heap->thread, request->size, stack);
  void *block = guard ? NULL : allocate_small(heap, request, stack);
  return likely(block) ? block : allocate_any(heap, request, stack, guard);
}

static void count_free_at_site(struct thread *thread, const struct block *block) {

  sites_count_free(thread ? &debug_of(thread)->sites : NULL, block_allocation_stack(block),
                   block->size);
}

void tracked_release(struct thread *thread, const struct block *block, stack_id stack) {
  ASSERT(is_live(block->state));
  record_set_free(record_of_block(block),
                  (struct event){stack, thread ? thread->tid : os_thread_id()});
  count_free_at_site(thread, block);
  block_count_free(block);
  if (unlikely(block_is_guarded(block))) guarded_count_free(block);
  quarantine_add(thread, block);
}

__attribute__((flatten)) bool tracked_release_small(struct thread *thread, uintptr_t address,
                                                    enum family family, size_t claimed_size,
                                                    stack_id stack) {
  struct page *page = page_map_find(address);
  if (unlikely(!page || !is_small_slot(page) || !page_is_ours(page))) return false;
  size_t number = slot_number(page, address);
  if (unlikely(slot_start(page, number) + LEAST_FRONT_CANARY != address ||
               load_relaxed(&page->states[number]) != SLOT_LIVE + family))
    return false;
  struct slot_record *record = &page->records[number];
  size_t size = record_size(record);
  struct small_slot slot = small_slot_at(page, address, size);
  if (unlikely(record_offset(record) != LEAST_FRONT_CANARY || !small_slot_has_canaries(slot)) ||
      unlikely(!slot_above_is_intact(page, number)) ||
      unlikely(claimed_size != SIZE_UNKNOWN && claimed_size != size))
    return false;

  // The canaries stay as they are, so a walk may go on taking it for live.
  small_slot_fill(slot, POISON_BYTE);
  record_set_free(record, (struct event){stack, thread->tid});
  store_release(&page->states[number], SLOT_QUARANTINED);
  tally_local_free(page, size);
  sites_count_free(&debug_of(thread)->sites, record_allocation(record).stack, size);
  quarantine_add_small(thread, slot);
  return true;
}

void tracked_resize(struct thread *thread, struct block *block, size_t size, stack_id stack) {
  size_t old_size = block->size;
  count_free_at_site(thread, block);
  block_resize(block, size);
  if (size > old_size)
    fill_block(block->start + old_size, JUNK_BYTE, min_size(size - old_size, options.junk));
  record_set_allocation(record_of_block(block), size, (struct event){stack, thread->tid});
  sites_count_allocation(&debug_of(thread)->sites, stack, size);
}
