#include "debug/tracked.h"

#include "base/os/os.h"
#include "core/heap/allocate.h"
#include "core/heap/single.h"
#include "debug/guarded.h"
#include "debug/hunt/watch.h"
#include "debug/policy.h"
#include "debug/profile.h"

size_t tracked_size_limit;

void tracked_init(void) {
  tracked_size_limit = guarding ? 0 : min_size(LARGEST_SMALL_BLOCK, options.junk) + 1;
}

static bool take(struct heap *heap, const struct request *request, struct block *block) {
  size_t alignment = max_size(request->alignment, MIN_ALIGNMENT);
  unsigned queue = recorded_queue(request, alignment);
  if (unlikely(!queue)) return single_take(heap, request, alignment, PLACE_ANYWHERE, block);
  if (!slot_take(heap, queue, block)) return false;
  if (tag_of(block->state) == SLOT_FREE && unlikely(!freed_block_is_intact(block)))
    blame_damage(block, "malloc");
  block_place(block, request, alignment);
  if (request->zeroed) block_zero(block);
  return true;
}

static void count_allocation(struct debug_thread *debug, const struct block *block, stack_id stack,
                             unsigned weight) {
  debug->last_block = block->start;
  debug->profiled_at = debug->until_profiled;
  if (weight)
    sites_count(&debug->sites, stack, SITE_ALLOCATES, profile_amount(weight, block->size));
}

// With guard_side=both, a few of a stack's automatic guards lie before their blocks. The first
// never do, since most bugs are at the other end.
static bool take_guarded(struct heap *heap, const struct request *request, stack_id stack,
                         struct block *block) {
  enum { PERIOD = 7 }; // prime, so that a loop's blocks take turns
  struct request placed = *request;
  placed.guard_below = request->wide_guard && options.guard_side == GUARD_BOTH && !guarding &&
                       debugging() &&
                       load_relaxed(&policy_history(stack)->guarded) % PERIOD == PERIOD - 1;
  placed.likely_brief = policy_expects_brief_life(stack);
  return guarded_take(heap, &placed, block);
}

void *tracked_allocate(struct heap *heap, const struct request *request, stack_id stack) {
  struct debug_thread *debug = debug_of(heap->thread);
  bool wanted = request->wide_guard ||
                (unlikely(guarding) && guarded_is_wanted(heap->thread, request->size, stack));
  struct block block;
  bool watched = wanted && watching() && watch_take(heap, request, stack, &block);
  bool guarded = watched || (wanted && take_guarded(heap, request, stack, &block));
  if (!guarded && !take(heap, request, &block)) return NULL;
  ASSERT_EXPENSIVE(!request->zeroed ||
                   pattern_is_intact(block.start, block.start + min_size(block.size, 64 * KiB), 0));
  if (!request->zeroed) tracked_fill_with_junk(block.start, block.size);
  block_activate(&block, request, (struct event){stack, heap->thread->tid});

  if (watched) watch_begin(&block, stack);
  count_allocation(debug, &block, stack, request->weight);
  if (guarded) sites_count(&debug->sites, stack, SITE_GUARDS, (struct site_amount){0});
  if (unlikely(options.log_format == LOG_HUNT)) report_count_block(guarded);
  if (guarded && request->wide_guard) policy_count_live(stack, 1);
  if (debugging()) tracked_count_towards_scan(debug, block.size);
  return (void *)block.start;
}

static void count_free(struct thread *thread, const struct block *block) {
  struct debug_thread *debug = thread ? debug_of(thread) : NULL;
  unsigned weight = record_weight(record_of_block(block));
  if (weight)
    sites_count(debug ? &debug->sites : NULL, block_allocation_stack(block),
                tracked_kind_of_free(debug, block->start), profile_amount(weight, block->size));
}

void tracked_release(struct thread *thread, const struct block *block, stack_id stack) {
  ASSERT(is_live(block->state));
  if (watching()) watch_end(block);
  record_set_free(record_of_block(block),
                  (struct event){stack, thread ? thread->tid : os_thread_id()});
  count_free(thread, block);
  block_count_free(block);
  if (unlikely(block_is_guarded(block))) guarded_count_free(block);
  if (unlikely(block_is_widely_guarded(block)))
    policy_count_live(block_allocation_stack(block), -1);
  quarantine_add(thread, block);
}
