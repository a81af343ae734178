#include "engine/dispatch.h"

#include "base/private_pool.h"
#include "base/side_stack.h"
#include "core/heap/allocate.h"
#include "core/heap/housekeeping.h"
#include "core/heap/membership.h"
#include "debug/guarded.h"
#include "debug/policy.h"
#include "debug/profile.h"
#include "debug/tracked.h"
#include "engine/judge.h"
#include "engine/reentry.h"
#include "engine/shared_heaps.h"
#include "engine/slow_path.h"
#include "engine/start.h"

#include <errno.h>

enum { REMOTE_FREES_PER_BEAT = 256 };

COLD void make_postponed_frees(void) {
  struct postponed_free *entry =
      __atomic_exchange_n(&this_thread.postponed_frees, NULL, __ATOMIC_ACQ_REL);
  context_choose_path();
  for (struct postponed_free *next; entry; entry = next) {
    next = entry->next;
    release_slowly(entry->pointer, &entry->claim, entry->size);
    private_free(entry);
  }
}

ALWAYS_INLINE void *try_allocate(struct heap *heap, const struct request *request, stack_id stack) {
  bool tracked = SECURE && (request->weight || request->wide_guard || !fits_plain_slot(request));
  return tracked ? tracked_allocate(heap, request, stack) : heap_allocate(heap, request);
}

static COLD void *allocate_in_need(struct heap *heap, struct request *request, stack_id stack) {
  void *block = NULL;
  if (request->size <= LARGEST_REQUEST) {
    bool had_reserve = request->reserve > 0;
    request->reserve = 0;
    if (had_reserve && (block = try_allocate(heap, request, stack))) return block;
    if (SECURE) quarantine_flush(heap->thread);
    housekeeping_collect(heap->thread, true);
    block = try_allocate(heap, request, stack);
  }
  if (!block) errno = ENOMEM;
  return block;
}

ALWAYS_INLINE void *allocate_from(struct heap *heap, struct request *request, stack_id stack) {
  void *block = try_allocate(heap ? heap : this_thread.default_heap, request, stack);
  if (likely(block)) return block;
  // A hook may have ended the default, or chosen another.
  if (!heap)
    heap = heap_as_shared(this_thread.default_heap) ? &this_thread.state->heap
                                                    : this_thread.default_heap;
  return allocate_in_need(heap, request, stack);
}

struct order {
  struct request *request;
  stack_id stack;
};

static void *allocate_from_part(struct heap *part, void *context) {
  const struct order *order = context;
  return allocate_from(part, order->request, order->stack);
}

void *allocate_judged(struct heap *heap, struct request *request, stack_id stack) {
  struct shared_heap *shared = heap_as_shared(heap ? heap : this_thread.default_heap);
  struct order order = {request, stack};
  void *block;
  if (unlikely(shared))
    block = shared_heap_use(shared, allocate_from_part, &order);
  else if (!heap && thread_takes_common_block(this_thread.state, request->size))
    block = common_heap_use(allocate_from_part, &order);
  else
    block = allocate_from(heap, request, stack);
  if (likely(block)) this_thread.traffic.allocated += request->size;
  return block;
}

bool heap_has_block(const struct heap *heap, const struct block *block) {
  const struct shared_heap *shared = heap_as_shared(heap);
  return shared ? shared_heap_with_part(id_of_holder(block)) == shared : heap_holds(heap, block);
}

static NOINLINE void *allocate_generally(struct heap *heap, struct request *request,
                                         struct call_place call) {
  NEEDS_STACK_FOR(void *, allocate_generally, heap, request, call.return_address, call.sp);
  if (unlikely(is_inside(IN_PRIVATE_CALL) || is_reentered())) {
    void *block =
        request->aligned_offset ? NULL : private_allocate(request->size, request->alignment);
    if (block) return block;
  }
  struct thread *thread = is_reentered() ? NULL : thread_ensure();
  if (unlikely(!thread)) {
    errno = ENOMEM;
    return NULL;
  }
  uintptr_t outer = busy_begin(thread);
  stack_id stack = 0;
  if (debugging()) {
    stack = judge_in_debug_mode(thread, request);
  } else if (SECURE) {
    request->weight = (uint8_t)profile_weigh(thread, request->size);
    stack = judge_in_secure_mode(thread, request, call);
  }
  void *block = allocate_judged(heap, request, stack);
  finish(thread, outer);
  return block;
}

NOINLINE void *allocate_in(struct heap *heap, const struct request *request) {
  struct request own = *request;
  return allocate_generally(heap, &own, THIS_CALL);
}

// Inside the gate, which it leaves.
static NOINLINE void *allocate_sighted(struct thread *thread, struct request *request,
                                       struct sighting *sighting) {
  NEEDS_STACK_FOR(void *, allocate_sighted, thread, request, sighting);
  stack_id stack = judge_sighted(thread, request, sighting);
  void *block = allocate_judged(NULL, request, stack);
  finish(thread, 0);
  return block;
}

// It has a second try of its own, for strdup, std::string and their like.
NOINLINE void *allocate_for_call(struct request *request, struct call_place call) {
  struct thread *thread = this_thread.fast_owner;
  void *block = NULL;
  if (SECURE && !request->zeroed && request->size < this_thread.fast_size_limit &&
      gate_try_enter(&thread->gate)) {
    caller_id caller;
    if (call_is_known_past_wrappers(call, &caller))
      block = allocate_for_caller(thread, this_thread.default_heap, request->size, request->family,
                                  caller);
    gate_leave(&thread->gate);
  }
  return block ? block : allocate_generally(NULL, request, call);
}

// Debug mode's fast path.
ALWAYS_INLINE void *allocate_usually(size_t size, enum family family, bool zeroed) {
  struct thread *thread = this_thread.fast_owner;
  if (!debugging() || unlikely(!thread) || unlikely(this_thread.locks_held) ||
      unlikely(!gate_try_enter(&thread->gate)))
    return allocate_for_call(&(struct request){.size = size, .family = family, .zeroed = zeroed},
                             THIS_CALL);
  struct sighting spare, *sighting = stack_sight(&debug_of(thread)->stacks, &spare);
  void *block = NULL;
  if (likely(size < tracked_size_limit) && likely(policy_passes_over(sighting, 0)))
    block =
        tracked_allocate_small(thread, size, family, zeroed ? 0 : junk_pattern, sighting->stack);
  if (unlikely(!block))
    return allocate_sighted(
        thread, &(struct request){.size = size, .family = family, .zeroed = zeroed}, sighting);
  gate_leave(&thread->gate);
  return block;
}

NOINLINE void *allocate_unaligned(size_t size, enum family family) {
  return allocate_usually(size, family, false);
}
NOINLINE void *allocate_zeroed_unaligned(size_t size) {
  return allocate_usually(size, FAMILY_MALLOC, true);
}

NOINLINE void release_wake(struct page *page) {
  NEEDS_STACK(release_wake, page);
  struct thread *thread = this_thread.state;
  // A signal handler may have come while its thread held a lock. A later free will do this.
  if (likely(!this_thread.locks_held)) heap_wake(page);
  gate_leave(&thread->gate);
}

void release_acquired(struct thread *thread, const struct block *block, stack_id stack) {
  this_thread.traffic.freed += block->size;
  if (SECURE && page_has(block->page, HAS_RECORDS))
    tracked_release(thread, block, stack);
  else
    block_release(block);
}

// Inside the gate, which it leaves. `stack` is that of debug mode.
static NOINLINE void release_any(struct thread *thread, uintptr_t outer, uintptr_t address,
                                 const struct claim *claim, size_t size, stack_id stack) {
  NEEDS_STACK(release_any, thread, outer, address, claim, size, stack);
  struct block block;
  if (block_acquire(address, claim->function, &block)) {
    block_check(&block, claim->function);
    claim_check(&block, claim, size);
    if (SECURE && !debugging() && page_has(block.page, HAS_RECORDS)) stack = tracked_stack(thread);
    release_acquired(thread, &block, stack);
  }
  // A dlclose ends with frees.
  if (SECURE) sites_publish_modules();
  finish(thread, outer);
}

static NOINLINE void release_generally(void *pointer, const struct claim *claim, size_t size) {
  NEEDS_STACK(release_generally, pointer, claim, size);
  if (unlikely(private_pool_owns(pointer))) {
    private_free(pointer);
    return;
  }
  if (is_foreign(pointer)) {
    hooks.foreign->release(pointer);
    return;
  }
  if (is_reentered() && reentry_postpone(pointer, claim, size)) return;
  // A thread that only frees still gets a state, for its counters and its caches.
  bool needs_none = this_thread.has_ended || is_inside(IN_PRIVATE_CALL);
  struct thread *thread = needs_none ? this_thread.state : thread_ensure();
  uintptr_t outer = busy_begin(thread);
  release_any(thread, outer, (uintptr_t)pointer, claim, size,
              debugging() ? tracked_stack(thread) : 0);
}

// Inside the gate, which it leaves. Such a thread may never allocate.
static NOINLINE void beat_after_remote_frees(struct thread *thread) {
  NEEDS_STACK(beat_after_remote_frees, thread);
  housekeeping_beat(thread);
  finish(thread, 0);
}

NOINLINE void release_slowly(void *pointer, const struct claim *claim, size_t size) {
  if (!pointer) return;
  uintptr_t address = (uintptr_t)pointer;
  struct thread *thread = this_thread.fast_owner;
  struct page *page = page_map_find(address);
  if (unlikely(!thread || !page || this_thread.locks_held) ||
      unlikely(!gate_try_enter(&thread->gate))) {
    release_generally(pointer, claim, size);
    return;
  }
  uint64_t remote_frees = thread->remote_frees;
  if (debugging()) {
    // These loads are under way while the stack is captured.
    slot_prefetch(page, slot_number(page, address), false);
    struct sighting spare, *sighting = stack_sight(&debug_of(thread)->stacks, &spare);
    // Only a stack that is remembered is sure not to be the loader's.
    if (unlikely(sighting == &spare) ||
        unlikely(
            !tracked_release_small(thread, page, address, claim->family, size, sighting->stack))) {
      release_any(thread, 0, address, claim, size, sighting->stack);
      return;
    }
  } else if (!plain_release_remote(page, address, claim->family, size)) {
    release_any(thread, 0, address, claim, size, 0);
    return;
  }
  if (unlikely((thread->remote_frees ^ remote_frees) >= REMOTE_FREES_PER_BEAT))
    beat_after_remote_frees(thread);
  else
    gate_leave(&thread->gate);
}

size_t requested_size(const void *pointer) {
  if (unlikely(private_pool_owns(pointer))) return private_size(pointer);
  struct block block;
  if (likely(block_find_live((uintptr_t)pointer, &block))) return block.size;
  return is_foreign(pointer) ? hooks.foreign->size_of(pointer) : 0;
}

void collect_heaps(bool force) {
  NEEDS_STACK(collect_heaps, force);
  library_ensure_started();
  if (is_reentered()) return;
  struct thread *thread = this_thread.state;
  uintptr_t outer = busy_begin(thread);
  shared_heaps_collect(force);
  housekeeping_collect(thread, force);
  finish(thread, outer);
}

void follow_address_limit(void) {
  if (is_reentered()) return;
  uintptr_t outer = busy_begin(this_thread.state);
  guarded_init();
  quarantine_follow_limit();
  busy_end(this_thread.state, outer);
}
