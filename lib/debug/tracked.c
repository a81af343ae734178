#include "debug/tracked.h"

#include "base/libc.h"
#include "base/options.h"
#include "core/allocate.h"
#include "core/release.h"
#include "debug/check.h"
#include "debug/guarded.h"
#include "debug/quarantine.h"
#include "debug/small_slot.h"

// The patrol goes out once in so many allocations, a big one counting for more.
enum { PATROL_PERIOD = 256, BYTES_PER_PATROL_STEP = 1024, INLINE_FILL_BYTES = 256 };

ALWAYS_INLINE void fill(uintptr_t start, uint8_t byte, size_t size) {
  if (size <= INLINE_FILL_BYTES)
    pattern_fill(start, start + size, EVERY_BYTE(byte));
  else
    fill_bytes(start, byte, size);
}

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
  if (request->zeroed) fill(block->start, 0, block->size);
  return true;
}

static void count_towards_patrol(struct thread *thread, size_t size) {
  thread->debug.until_patrol -= (int64_t)(1 + size / BYTES_PER_PATROL_STEP);
  if (likely(thread->debug.until_patrol > 0)) return;
  thread->debug.until_patrol = PATROL_PERIOD;
  check_patrol();
}

static NOINLINE void *allocate_any(struct heap *heap, const struct request *request, stack_id stack,
                                   bool guard) {
  struct thread *thread = heap->thread;
  struct block block;
  if (!(guard && guarded_take(heap, request, &block)) && !take(heap, request, &block)) return NULL;
  if (!request->zeroed) fill(block.start, JUNK_BYTE, min_size(block.size, options.junk));
  block_activate(&block, request->family, event_of(stack, thread->tid));
  sites_count_allocation(&thread->debug.sites, stack, block.size);
  count_towards_patrol(thread, block.size);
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
  size_t number = page->free;
  if (unlikely(number == 0)) return NULL;
  slot_state state = load_relaxed(&page->states[number]);
  struct slot_record *record = &page->records[number];
  uintptr_t start = slot_start(page, number) + LEAST_FRONT_CANARY;
  if (unlikely(tag_of(state) > SLOT_FREE)) return NULL;
  if (tag_of(state) == SLOT_FREE && unlikely(load_word(start) != EVERY_BYTE(POISON_BYTE)) &&
      load_relaxed(&record->allocated) >> EVENT_BITS >= sizeof(uint64_t))
    return NULL;
  page->free = state >> TAG_BITS;
  slot_prefetch(page, page->free);
  page->used++;

  struct thread *thread = heap->thread;
  small_slot_fill(small_slot_at(page, start, size), request->zeroed ? 0 : JUNK_BYTE);
  record_write(record, size, LEAST_FRONT_CANARY, event_of(stack, thread->tid));
  tally_allocation(page, size);
  store_release(&page->states[number], (slot_state)(SLOT_LIVE + request->family));
  sites_count_allocation(&thread->debug.sites, stack, size);
  count_towards_patrol(thread, size);
  return (void *)start;
}

__attribute__((flatten)) void *tracked_allocate(struct heap *heap, const struct request *request,
                                                stack_id stack) {
  bool guard = unlikely(guarding) && guarded_is_wanted(heap->thread, request->size, stack);
  void *block = guard ? NULL : allocate_small(heap, request, stack);
  return likely(block) ? block : allocate_any(heap, request, stack, guard);
}

static void count_free_at_site(struct thread *thread, const struct block *block) {
  stack_id site = event_in(load_relaxed(&record_of_block(block)->allocated)).stack;
  sites_count_free(thread ? &thread->debug.sites : NULL, site, block->size);
}

static void set_event(uint64_t *word, const struct thread *thread, stack_id stack) {
  uint32_t tid = thread ? thread->tid : os_thread_id();
  store_relaxed(word, (load_relaxed(word) & ~EVENT_MASK) | event_of(stack, tid));
}

void tracked_release(struct thread *thread, const struct block *block, stack_id stack) {
  set_event(&record_of_block(block)->freed, thread, stack);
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
  uint64_t allocated = load_relaxed(&record->allocated), freed = load_relaxed(&record->freed);
  size_t size = allocated >> EVENT_BITS;
  struct small_slot slot = small_slot_at(page, address, size);
  if (unlikely(freed >> EVENT_BITS != LEAST_FRONT_CANARY || !small_slot_has_canaries(slot)) ||
      unlikely(!slot_above_is_intact(page, number)) ||
      unlikely(claimed_size != SIZE_UNKNOWN && claimed_size != size))
    return false;

  // The canaries stay as they are, so a walk may go on taking it for live.
  small_slot_fill(slot, POISON_BYTE);
  store_relaxed(&record->freed, (freed & ~EVENT_MASK) | event_of(stack, thread->tid));
  store_release(&page->states[number], SLOT_QUARANTINED);
  tally_local_free(page, size);
  sites_count_free(&thread->debug.sites, event_in(allocated).stack, size);
  quarantine_add_small(thread, slot);
  return true;
}

void tracked_resize(struct thread *thread, struct block *block, size_t size, stack_id stack) {
  size_t old_size = block->size;
  count_free_at_site(thread, block);
  block_resize(block, size);
  if (size > old_size)
    fill(block->start + old_size, JUNK_BYTE, min_size(size - old_size, options.junk));
  set_event(&record_of_block(block)->allocated, thread, stack);
  sites_count_allocation(&thread->debug.sites, stack, size);
}
