// The slower paths of realloc; engine/dispatch.h has the fastest, and declares these.
#include "base/private_pool.h"
#include "base/side_stack.h"
#include "core/heap/move.h"
#include "debug/guarded.h"
#include "debug/profile.h"
#include "debug/resize.h"
#include "engine/dispatch.h"
#include "engine/judge.h"
#include "engine/slow_path.h"

#include <errno.h>

static bool may_stay(const struct block *block, const struct request *request) {
  if (request->alignment && (block->start + request->aligned_offset) % request->alignment != 0)
    return false;
  if (block_is_widely_guarded(block)) return false;
  if (block_is_guarded(block) && resizes_after(block, request->size) < EXACT_RESIZES)
    return options.guard_side != GUARD_BELOW && request->size <= LARGEST_REQUEST &&
           align_up(request->size, options.guard_align) == block->room_end - block->start;
  return block_can_resize(block, request->size) || keeps_its_room(block, request->size);
}

static void resize_at(struct thread *thread, struct block *block, size_t size, stack_id stack,
                      const char *function) {
  this_thread.traffic.freed += block->size;
  this_thread.traffic.allocated += size;
  if (SECURE && page_has(block->page, HAS_RECORDS))
    resize_recorded(thread, block, size, stack, function);
  else
    block_resize(block, size, function);
}

static void *reallocate_by_copying(struct heap *heap, void *pointer, const struct request *request,
                                   const char *function) {
  void *moved = allocate_in(heap, request);
  if (!moved) return NULL;
  copy_bytes(moved, pointer, min_size(requested_size(pointer), request->size));
  release_slowly(pointer, &(struct claim){function, request->family, true}, SIZE_UNKNOWN);
  return moved;
}

static NOINLINE void *move_block(struct thread *thread, struct heap *heap,
                                 const struct block *block, struct request *request, stack_id stack,
                                 struct call_place call) {
  if (SECURE && !debugging()) {
    if (!request->weight) request->weight = (uint8_t)profile_weigh(thread, request->size);
    stack_id own = judge_in_secure_mode(thread, request, call);
    if (own) stack = own;
  }
  plan_move(block, request);
  struct debug_thread *debug = debug_of(thread);
  bool was_last = debug->last_block == block->start;
  void *moved = allocate_judged(heap, request, stack);
  if (!moved) {
    block_make_live(block);
    return NULL;
  }
  move_contents(moved, block, min_size(block->size, request->size));
  // It counts as temporary if nothing but its successor has been allocated since.
  uintptr_t last = debug->last_block;
  if (was_last) debug->last_block = block->start;
  release_acquired(thread, block, stack);
  debug->last_block = last;
  return moved;
}

// In debug mode, `request` has been judged. `stack` is 0 unless it has been captured.
static void *reallocate_block(struct thread *thread, struct heap *heap, void *pointer,
                              struct request *request, stack_id stack, const char *function) {
  struct block block;
  if (!block_acquire((uintptr_t)pointer, function, &block)) {
    errno = ENOMEM;
    return NULL;
  }
  claim_check(&block, &(struct claim){function, request->family, true}, SIZE_UNKNOWN);
  if (keeps_growing(&block, request->size)) request->wide_guard = false;
  bool stays =
      !request->wide_guard && may_stay(&block, request) && (!heap || heap_has_block(heap, &block));
  if (SECURE && !debugging()) {
    if (page_has(block.page, HAS_RECORDS))
      stack = stack ? stack : tracked_stack(thread);
    else if (stays) // A sample in what it gains has to have a record.
      stays =
          !(request->weight = (uint8_t)profile_weigh_growth(thread, 0, block.size, request->size));
  }
  if (!stays) {
    block_check(&block, function);
    return move_block(thread, heap, &block, request, stack, THIS_CALL);
  }
  size_t old_size = block.size;
  resize_at(thread, &block, request->size, stack, function);
  if (request->zeroed && request->size > old_size)
    fill_bytes(block.start + old_size, 0, request->size - old_size);
  block_make_live(&block);
  return pointer;
}

NOINLINE void *reallocate(struct heap *heap, void *pointer, const struct request *request,
                          const char *function) {
  NEEDS_STACK_FOR(void *, reallocate, heap, pointer, request, function);
  if (!pointer) return allocate_in(heap, request);
  struct thread *thread =
      unlikely(private_pool_owns(pointer)) || is_foreign(pointer) || is_reentered()
          ? NULL
          : thread_ensure();
  if (unlikely(!thread)) return reallocate_by_copying(heap, pointer, request, function);
  uintptr_t outer = busy_begin(thread);
  struct request own = *request;
  stack_id stack = debugging() ? judge_in_debug_mode(thread, &own) : 0;
  void *block = reallocate_block(thread, heap, pointer, &own, stack, function);
  finish(thread, outer);
  return block;
}

bool resize_in_place(void *pointer, size_t size, const char *function) {
  NEEDS_STACK_FOR(uint8_t, resize_in_place, pointer, size, function);
  struct thread *thread =
      pointer && !private_pool_owns(pointer) && !is_foreign(pointer) && !is_reentered()
          ? thread_ensure()
          : NULL;
  if (!thread) return false;
  uintptr_t outer = busy_begin(thread);
  stack_id stack = SECURE ? tracked_stack(thread) : 0;
  struct block block;
  bool fits = false;
  if (block_acquire((uintptr_t)pointer, function, &block)) {
    fits = block_can_resize(&block, size);
    if (fits) resize_at(thread, &block, size, stack, function);
    block_make_live(&block);
  }
  finish(thread, outer);
  return fits;
}

// Debug mode's fast paths of malloc and free, with one stack. It leaves the gate, unless it does
// nothing and returns NULL.
static NOINLINE void *move_small(struct thread *thread, const struct block *block, size_t size,
                                 stack_id stack, const struct claim *claim) {
  struct debug_thread *debug = debug_of(thread);
  bool was_last = debug->last_block == block->start;
  void *moved = tracked_allocate_small(thread, size, FAMILY_MALLOC, junk_pattern, stack);
  if (unlikely(!moved)) return NULL;
  copy_bytes(moved, (const void *)block->start, min_size(size, block->size));
  // It counts as temporary if nothing but its successor has been allocated since.
  if (was_last) debug->last_block = block->start;
  bool freed =
      tracked_release_small(thread, block->page, block->start, FAMILY_MALLOC, SIZE_UNKNOWN, stack);
  debug->last_block = (uintptr_t)moved;
  gate_leave(&thread->gate);
  if (unlikely(!freed)) release_slowly((void *)block->start, claim, SIZE_UNKNOWN);
  return moved;
}

// A block with a page to itself that one stack keeps resizing is not offered to the policy: a guard
// would mean a copy of the whole for each few bytes.
ALWAYS_INLINE bool needs_no_guard(const struct block *block, struct sighting *sighting) {
  return !debugging() ||
         (page_has(block->page, HOLDS_ONE_BLOCK) &&
          block_allocation_stack(block) == sighting->stack) ||
         policy_passes_over(sighting, 0);
}

// Inside the gate, which it leaves.
static NOINLINE void *reallocate_sighted(struct thread *thread, void *pointer, size_t size,
                                         struct sighting *sighting, const char *function) {
  NEEDS_STACK_FOR(void *, reallocate_sighted, thread, pointer, size, sighting, function);
  struct request request = {.size = size};
  stack_id stack = debugging() ? judge_sighted(thread, &request, sighting) : sighting->stack;
  void *block = reallocate_block(thread, NULL, pointer, &request, stack, function);
  finish(thread, 0);
  return block;
}

// Inside the gate, which it leaves. The fast paths for any block that has a record.
static NOINLINE void *reallocate_recorded(struct thread *thread, void *pointer, size_t size,
                                          const struct claim *claim, uintptr_t resizer) {
  struct sighting spare, *sighting = stack_sight(&debug_of(thread)->stacks, &spare);
  struct block block;
  if (likely(block_find_live((uintptr_t)pointer, &block)) &&
      likely(page_has(block.page, HAS_RECORDS)) &&
      likely(family_of(block.state) == FAMILY_MALLOC) && needs_no_guard(&block, sighting)) {
    if (resize_recorded_quickly(thread, &block, size, sighting->stack)) {
      if (page_has(block.page, HOLDS_ONE_BLOCK) &&
          record_weight(record_of_block(&block)) == WEIGHT_EXACT)
        store_relaxed(&single_of(block.page)->resizer, resizer);
      gate_leave(&thread->gate);
      return pointer;
    }
    if (debugging() && size < tracked_size_limit && block_is_in_small_slot(&block) &&
        !block_can_resize(&block, size) && !load_relaxed(&block.page->host_protected)) {
      struct block old = block; // so that `block` can stay in registers
      void *moved = move_small(thread, &old, size, sighting->stack, claim);
      if (likely(moved)) return moved;
    }
  }
  return reallocate_sighted(thread, pointer, size, sighting, claim->function);
}

// Secure mode takes the same call at the same depth for the same stack; the worst that follows is
// that a report names an earlier resize of the block.
ALWAYS_INLINE bool is_resized_again(struct thread *thread, const struct page *page,
                                    uintptr_t resizer) {
  if (load_relaxed(&single_of(page)->resizer) != resizer) return false;
  struct sighting spare;
  return !debugging() || stack_sight(&debug_of(thread)->stacks, &spare)->stack ==
                             record_allocation(&page->records[1]).stack;
}

NOINLINE void *reallocate_unaligned(void *pointer, size_t size, const struct claim *claim) {
  struct thread *thread = this_thread.fast_owner;
  struct page *page = page_map_find((uintptr_t)pointer);
  if (!SECURE || !page || !page_has(page, HAS_RECORDS) || unlikely(!thread) || unlikely(guarding) ||
      unlikely(this_thread.locks_held) || unlikely(!gate_try_enter(&thread->gate)))
    return reallocate(NULL, pointer, &(struct request){.size = size}, claim->function);
  uintptr_t resizer = THIS_CALL.return_address ^ THIS_CALL.sp << 24;
  if (!page_has(page, HOLDS_ONE_BLOCK) || single_of(page)->start != (uintptr_t)pointer ||
      !is_resized_again(thread, page, resizer) || !resize_single_again(thread, page, size))
    return reallocate_recorded(thread, pointer, size, claim, resizer);
  gate_leave(&thread->gate);
  return pointer;
}
