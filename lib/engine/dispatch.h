// The ways in from every public function: a fast path, and behind it one that goes by the mode.
#pragma once

#include "core/heap/plain.h"
#include "core/page/request.h"
#include "debug/thread.h"
#include "engine/mismatch/mismatch.h"

// `heap` is NULL for the thread's default. Returns NULL and sets errno to ENOMEM on failure;
// otherwise errno is kept, here and below.
void *allocate_in(struct heap *heap, const struct request *request);

// The public function jumps to these, so that they have its caller for their own.
void *allocate_unaligned(size_t size, enum family family);
void *allocate_zeroed_unaligned(size_t size);

// What those come to in secure mode, for a public function that cannot jump there. `request` asks
// for no alignment.
void *allocate_for_call(struct request *request, struct call_place call);

// These two are called inside the gate, with a `size` below fast_size_limit.
ALWAYS_INLINE void *allocate_for_caller(struct thread *thread, struct heap *heap, size_t size,
                                        enum family family, caller_id caller) {
  if (SECURE && unlikely(size >= debug_of(thread)->until_profiled)) return NULL;
  void *block = plain_allocate_small(heap, size, family, caller);
  if (SECURE && likely(block)) debug_of(thread)->until_profiled -= size;
  return block;
}

ALWAYS_INLINE void *allocate_plainly(struct thread *thread, struct heap *heap, size_t size,
                                     enum family family) {
  struct debug_thread *debug = debug_of(thread);
  caller_id caller = 0;
  if (SECURE && unlikely(!call_is_known(THIS_CALL, &caller))) {
    debug->unknown_call = THIS_CALL;
    return NULL;
  }
  return allocate_for_caller(thread, heap, size, family, caller);
}

// NULL means that it has done nothing.
ALWAYS_INLINE void *allocate_quickly_in(struct heap *heap, size_t size, enum family family) {
  struct thread *thread = this_thread.fast_owner;
  if (unlikely(size >= this_thread.fast_size_limit) || unlikely(!gate_try_enter(&thread->gate)))
    return NULL;
  void *block = allocate_plainly(thread, heap ? heap : this_thread.default_heap, size, family);
  gate_leave(&thread->gate);
  return block;
}

ALWAYS_INLINE void *allocate_quickly(size_t size, enum family family) {
  return allocate_quickly_in(NULL, size, family);
}

ALWAYS_INLINE void *allocate(size_t size, enum family family) {
  void *block = allocate_quickly(size, family);
  return likely(block) ? block : allocate_unaligned(size, family);
}

// `size` is SIZE_UNKNOWN unless the caller gave one. `pointer` may be NULL.
void release_slowly(void *pointer, const struct claim *claim, size_t size);

// Inside the gate, which it leaves.
void release_wake(struct page *page);

// Frees a plain block of this thread's if its size is in the range. False if it has done nothing.
ALWAYS_INLINE bool release_quickly(void *pointer, enum family family, size_t least, size_t most) {
  struct page *page = plain_own_page((uintptr_t)pointer);
  struct thread *thread = this_thread.fast_owner;
  if (unlikely(!page) || unlikely(!gate_try_enter(&thread->gate))) return false;
  struct plain_block block;
  bool found = likely(plain_verify(page, (uintptr_t)pointer, family, &block)) &&
               (!SECURE || likely(block.size >= least && block.size <= most));
  if (found && unlikely(plain_free_own(&block, family)))
    release_wake(page);
  else
    gate_leave(&thread->gate);
  return found;
}

// `claim` is a constant.
ALWAYS_INLINE void release(void *pointer, const struct claim *claim) {
  if (unlikely(!release_quickly(pointer, claim->family, 0, SIZE_MAX)))
    release_slowly(pointer, claim, SIZE_UNKNOWN);
}

ALWAYS_INLINE void release_sized(void *pointer, const struct claim *claim, size_t size) {
  if (unlikely(!release_quickly(pointer, claim->family, size, size)))
    release_slowly(pointer, claim, size);
}

// Inside the gate, for a block that is intact and this thread's.
ALWAYS_INLINE void *resize_plainly(struct thread *thread, const struct plain_block *block,
                                   size_t size, bool *wakes) {
  if (plain_fits(block->slot_size, size)) {
    size_t growth = size - min_size(size, block->size);
    if (SECURE && unlikely(growth >= debug_of(thread)->until_profiled)) return NULL;
    if (SECURE) debug_of(thread)->until_profiled -= growth;
    plain_resize_own(block, size);
    return (void *)block->start;
  }
  void *moved = size < this_thread.fast_size_limit
                    ? allocate_plainly(thread, this_thread.default_heap, size, FAMILY_MALLOC)
                    : NULL;
  if (unlikely(!moved)) return NULL;
  copy_bytes(moved, (void *)block->start, min_size(size, block->size));
  *wakes = plain_free_own(block, FAMILY_MALLOC);
  return moved;
}

// The fast path of realloc. NULL means that it has done nothing.
ALWAYS_INLINE void *reallocate_quickly(void *pointer, size_t size) {
  struct page *page = plain_own_page((uintptr_t)pointer);
  struct thread *thread = this_thread.fast_owner;
  if (unlikely(!page) || unlikely(!gate_try_enter(&thread->gate))) return NULL;
  struct plain_block block;
  bool wakes = false;
  void *result = likely(plain_verify(page, (uintptr_t)pointer, FAMILY_MALLOC, &block))
                     ? resize_plainly(thread, &block, size, &wakes)
                     : NULL;
  if (unlikely(wakes))
    release_wake(page);
  else
    gate_leave(&thread->gate);
  return result;
}

// Behind that, for a block from malloc that asks for nothing more.
void *reallocate_unaligned(void *pointer, size_t size, const struct claim *claim);

// Like realloc, but a size of 0 is a size like any other. `request->zeroed` applies to the growth.
void *reallocate(struct heap *heap, void *pointer, const struct request *request,
                 const char *function);

// Changes the size of a live block if that can be done where it is.
bool resize_in_place(void *pointer, size_t size, const char *function);

// The size that was asked for; 0 for NULL, or for anything but the start of a live block.
size_t requested_size(const void *pointer);

// As heap_holds, for a shared heap too.
bool heap_has_block(const struct heap *heap, const struct block *block);

// Frees a checked and acquired block, inside the gate.
void release_acquired(struct thread *thread, const struct block *block, stack_id stack);

// As housekeeping_collect does, for the calling thread and the shared heaps.
void collect_heaps(bool force);

// After a change of os_address_space_limit.
void follow_address_limit(void);
