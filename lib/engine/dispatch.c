#include "engine/dispatch.h"

#include "base/private_pool.h"
#include "core/heap/allocate.h"
#include "core/heap/housekeeping.h"
#include "core/heap/membership.h"
#include "core/heap/release.h"
#include "core/heap/single.h"
#include "debug/quarantine.h"
#include "debug/tracked.h"
#include "engine/reentry.h"
#include "engine/start.h"

#include <errno.h>

static COLD void make_postponed_frees(void) {
  struct postponed_free *entry =
      __atomic_exchange_n(&this_thread.postponed_frees, NULL, __ATOMIC_ACQ_REL);
  for (struct postponed_free *next; entry; entry = next) {
    next = entry->next;
    release_slowly(entry->pointer, &entry->claim, entry->size);
    private_free(entry);
  }
}

// These two bracket the work on the heap.
ALWAYS_INLINE void busy_begin(void) {
  this_thread.busy_frame = (uintptr_t)__builtin_dwarf_cfa();
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
}

ALWAYS_INLINE void busy_end(void) {
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
  this_thread.busy_frame = 0;
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
  if (unlikely(this_thread.postponed_frees)) make_postponed_frees();
}

ALWAYS_INLINE stack_id stack_if_wanted(struct thread *thread) {
  return debugging() ? tracked_stack(thread) : 0;
}

ALWAYS_INLINE void *try_allocate(struct heap *heap, const struct request *request, stack_id stack) {
  return debugging() ? tracked_allocate(heap, request, stack) : heap_allocate(heap, request);
}

static COLD void *allocate_in_need(struct heap *heap, const struct request *request,
                                   stack_id stack) {
  struct request least = *request;
  least.reserve = 0;
  void *block = NULL;
  if (request->size <= LARGEST_REQUEST) {
    if (request->reserve) block = try_allocate(heap, &least, stack);
    if (block) return block;
    if (debugging()) quarantine_flush(heap->thread);
    housekeeping_collect(heap->thread, true);
    block = try_allocate(heap, &least, stack);
  }
  if (!block) errno = ENOMEM;
  return block;
}

ALWAYS_INLINE void *allocate_at(struct heap *heap, const struct request *request, stack_id stack) {
  void *block = try_allocate(heap, request, stack);
  if (unlikely(!block)) block = allocate_in_need(heap, request, stack);
  if (likely(block)) this_thread.traffic.allocated += request->size;
  return block;
}

ALWAYS_INLINE bool is_private(const struct request *request) {
  return unlikely(is_inside(IN_PRIVATE_CALL) || is_reentered()) &&
         request->alignment <= MIN_ALIGNMENT;
}

ALWAYS_INLINE void *allocate_generally(struct heap *heap, const struct request *request) {
  void *block = is_private(request) ? private_allocate(request->size) : NULL;
  if (block) return block;
  struct thread *thread = thread_ensure();
  if (unlikely(!thread)) {
    errno = ENOMEM;
    return NULL;
  }
  busy_begin();
  block = allocate_at(heap ? heap : this_thread.default_heap, request, stack_if_wanted(thread));
  busy_end();
  return block;
}

void *allocate_in(struct heap *heap, const struct request *request) {
  return allocate_generally(heap, request);
}

NOINLINE void *allocate_unaligned(size_t size, enum family family) {
  return allocate_generally(NULL, &(struct request){.size = size, .family = family});
}

// A thread that only frees still gets a state, for its counters and its caches.
ALWAYS_INLINE struct thread *thread_for_free(void) {
  return likely(this_thread.state) || this_thread.has_ended || is_inside(IN_PRIVATE_CALL)
             ? this_thread.state
             : thread_ensure();
}

ALWAYS_INLINE void release_at(struct thread *thread, const struct block *block, stack_id stack) {
  this_thread.traffic.freed += block->size;
  if (debugging())
    tracked_release(thread, block, stack);
  else
    block_release(block);
}

NOINLINE void release_slowly(void *pointer, const struct claim *claim, size_t size) {
  if (!pointer) return;
  if (!debugging() && this_thread.fast_owner &&
      plain_release_remote((uintptr_t)pointer, claim->family, size))
    return;
  if (unlikely(private_pool_owns(pointer))) {
    private_free(pointer);
    return;
  }
  if (is_reentered() && reentry_postpone(pointer, claim, size)) return;
  struct thread *thread = thread_for_free();
  busy_begin();
  // These loads are under way while the stack is captured.
  if (debugging()) block_prefetch((uintptr_t)pointer);
  stack_id stack = stack_if_wanted(thread);
  bool done = debugging() && likely(this_thread.fast_owner) &&
              tracked_release_small(thread, (uintptr_t)pointer, claim->family, size, stack);
  struct block block;
  if (!done && block_acquire((uintptr_t)pointer, claim->function, &block)) {
    claim_check(&block, claim, size);
    release_at(thread, &block, stack);
  }
  busy_end();
}

static bool may_stay(const struct block *block, const struct request *request) {
  if (request->alignment && (block->start + request->aligned_offset) % request->alignment != 0)
    return false;
  if (block_is_guarded(block) && resizes_after(block, request->size) < EXACT_RESIZES)
    return options.guard_side == GUARD_ABOVE && request->size <= LARGEST_REQUEST &&
           align_up(request->size, options.guard_align) == block->room_end - block->start;
  return block_can_resize(block, request->size);
}

static void resize_at(struct thread *thread, struct block *block, size_t size, stack_id stack) {
  this_thread.traffic.freed += block->size;
  this_thread.traffic.allocated += size;
  if (debugging())
    tracked_resize(thread, block, size, stack);
  else
    block_resize(block, size);
}

static void *reallocate_by_copying(struct heap *heap, void *pointer, const struct request *request,
                                   const char *function) {
  void *moved = allocate_in(heap, request);
  if (!moved) return NULL;
  copy_bytes(moved, pointer, min_size(requested_size(pointer), request->size));
  release_slowly(pointer, &(struct claim){function, request->family, true}, SIZE_UNKNOWN);
  return moved;
}

ALWAYS_INLINE void *reallocate_block(struct thread *thread, struct heap *heap, void *pointer,
                                     const struct request *request, const char *function) {
  stack_id stack = stack_if_wanted(thread);
  struct block block;
  if (unlikely(!thread) || !block_acquire((uintptr_t)pointer, function, &block)) {
    errno = ENOMEM;
    return NULL;
  }
  claim_check(&block, &(struct claim){function, request->family, true}, SIZE_UNKNOWN);
  size_t old_size = block.size;
  if (may_stay(&block, request) && (!heap || heap_holds(heap, &block))) {
    resize_at(thread, &block, request->size, stack);
    if (request->zeroed && request->size > old_size)
      fill_bytes(block.start + old_size, 0, request->size - old_size);
    block_make_live(&block);
    return pointer;
  }

  struct request moving = *request;
  moving.resizes = resizes_after(&block, request->size);
  moving.reserve = reserve_for(&block, &moving);
  void *moved = allocate_at(heap ? heap : this_thread.default_heap, &moving, stack);
  if (!moved) {
    block_make_live(&block);
    return NULL;
  }
  move_contents(moved, &block, min_size(old_size, request->size));
  release_at(thread, &block, stack);
  return moved;
}

void *reallocate(struct heap *heap, void *pointer, const struct request *request,
                 const char *function) {
  if (!pointer) return allocate_in(heap, request);
  if (unlikely(private_pool_owns(pointer)) || is_reentered())
    return reallocate_by_copying(heap, pointer, request, function);
  struct thread *thread = thread_ensure();
  busy_begin();
  void *block = reallocate_block(thread, heap, pointer, request, function);
  busy_end();
  return block;
}

bool resize_in_place(void *pointer, size_t size, const char *function) {
  struct thread *thread = pointer && !private_pool_owns(pointer) ? thread_ensure() : NULL;
  if (!thread) return false;
  stack_id stack = stack_if_wanted(thread);
  struct block block;
  if (!block_acquire((uintptr_t)pointer, function, &block)) return false;
  bool fits = block_can_resize(&block, size);
  if (fits) resize_at(thread, &block, size, stack);
  block_make_live(&block);
  return fits;
}

size_t requested_size(const void *pointer) {
  if (unlikely(private_pool_owns(pointer))) return private_size(pointer);
  struct block block;
  return block_find_live((uintptr_t)pointer, &block) ? block.size : 0;
}
