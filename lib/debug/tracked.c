#include "debug/tracked.h"

#include "base/libc.h"
#include "base/options.h"
#include "core/allocate.h"
#include "core/release.h"
#include "debug/check.h"
#include "debug/guarded.h"
#include "debug/quarantine.h"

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

void *tracked_allocate(struct heap *heap, const struct request *request, stack_id stack) {
  struct thread *thread = heap->thread;
  struct block block;
  bool guarded = unlikely(guarding) && guarded_is_wanted(thread, request->size, stack) &&
                 guarded_take(heap, request, &block);
  if (!guarded && !take(heap, request, &block)) return NULL;
  if (!request->zeroed) fill(block.start, JUNK_BYTE, min_size(block.size, options.junk));
  block_activate(&block, request->family, event_of(stack, thread->tid));
  sites_count_allocation(&thread->debug.sites, stack, block.size);
  count_towards_patrol(thread, block.size);
  return (void *)block.start;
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

void tracked_resize(struct thread *thread, struct block *block, size_t size, stack_id stack) {
  size_t old_size = block->size;
  count_free_at_site(thread, block);
  block_resize(block, size);
  if (size > old_size)
    fill(block->start + old_size, JUNK_BYTE, min_size(size - old_size, options.junk));
  set_event(&record_of_block(block)->allocated, thread, stack);
  sites_count_allocation(&thread->debug.sites, stack, size);
}
