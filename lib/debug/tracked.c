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

static void fill_with_junk(uintptr_t start, size_t size) {
  if (debugging()) fill_block(start, junk_pattern, min_size(size, options.junk));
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
  if (!request->zeroed) fill_with_junk(block.start, block.size);
  block_activate(&block, request, (struct event){stack, heap->thread->tid});

  if (watched) watch_begin(&block, stack);
  count_allocation(debug, &block, stack, request->weight);
  if (guarded) sites_count(&debug->sites, stack, SITE_GUARDS, (struct site_amount){0});
  if (unlikely(options.log_format == LOG_HUNT)) report_count_block(guarded);
  if (guarded && request->wide_guard) policy_count_live(stack, 1);
  if (debugging()) tracked_count_towards_scan(debug, block.size);
  return (void *)block.start;
}

static enum site_change kind_of_free(const struct debug_thread *debug, uintptr_t start) {
  bool temporary =
      debug && debug->last_block == start && debug->profiled_at == debug->until_profiled;
  return temporary ? SITE_FREES_TEMPORARY : SITE_FREES;
}

static void count_free(struct thread *thread, const struct block *block) {
  struct debug_thread *debug = thread ? debug_of(thread) : NULL;
  unsigned weight = record_weight(record_of_block(block));
  if (weight)
    sites_count(debug ? &debug->sites : NULL, block_allocation_stack(block),
                kind_of_free(debug, block->start), profile_amount(weight, block->size));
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

void tracked_resize(struct thread *thread, struct block *block, size_t size, stack_id stack,
                    const char *function) {
  size_t old_size = block->size;
  if (watching()) watch_end(block);
  unsigned weight =
      profile_weigh_growth(thread, record_weight(record_of_block(block)), old_size, size);
  count_free(thread, block);
  // The policy counts a block under the stack that its record has.
  if (block_is_widely_guarded(block)) stack = block_allocation_stack(block);
  block_resize(block, size, function);
  if (size > old_size) fill_with_junk(block->start + old_size, size - old_size);
  record_set_allocation(record_of_block(block), size, (struct event){stack, thread->tid}, weight);
  count_allocation(debug_of(thread), block, stack, weight);
}

bool tracked_grow_single(struct thread *thread, struct page *page, uintptr_t address, size_t size,
                         stack_id stack) {
  struct single *single = single_of(page);
  struct slot_record *record = &page->records[1];
  slot_state live = (slot_state)live_tag(FAMILY_MALLOC);
  // Acquire pairs with the release that makes a block live.
  if (load_acquire(&page->cells[1].state) != live || single->start != address || single->guarded ||
      page->unlisted || load_relaxed(&page->host_protected) ||
      record_weight(record) != WEIGHT_EXACT || record_allocation(record).stack != stack)
    return false;
  size_t old_size = load_relaxed(&single->size);
  uintptr_t end = address + old_size, new_end = address + size;
  // Then the canary only gets shorter.
  if (size - old_size > LONG_REAR_CANARY || new_end > single->room_end - LEAST_REAR_CANARY ||
      ((end + LONG_REAR_CANARY - 1) ^ (new_end + LONG_REAR_CANARY - 1)) >= REAR_CANARY_BOUNDARY)
    return false;
  uint64_t damage = (load_word(address - sizeof damage) ^ pattern_at(address, page->canary)) |
                    (load_word(new_end) ^ pattern_at(new_end, page->canary));
  for (uintptr_t at = end; at < new_end; at += sizeof damage)
    damage |= load_word(at) ^ pattern_at(end, page->canary);
  if (damage || !cell_acquire(&page->cells[1], live)) return false;

  pattern_fill(end, new_end, debugging() && options.junk ? junk_pattern : 0);
  store_relaxed(&single->size, size);
  store_relaxed(&page->shown->single_bytes, size);
  record_set_allocation(record, size, (struct event){stack, thread->tid}, WEIGHT_EXACT);
  store_release(&page->cells[1].state, live);
  struct debug_thread *debug = debug_of(thread);
  sites_count_resize(&debug->sites, stack, kind_of_free(debug, address),
                     (struct site_amount){1, old_size}, (struct site_amount){1, size});
  debug->last_block = address;
  debug->profiled_at = debug->until_profiled;
  this_thread.traffic.freed += old_size;
  this_thread.traffic.allocated += size;
  return true;
}
