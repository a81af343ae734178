#include "engine/heaps.h"

#include "base/side_stack.h"
#include "core/heap/first_class.h"
#include "core/heap/membership.h"
#include "debug/tracked.h"
#include "engine/reentry.h"
#include "engine/start.h"

#include <errno.h>

static struct hw_heap *handle_or_failure(struct heap *heap) {
  struct hw_heap *handle = heap ? handle_of(heap) : NULL;
  if (!handle) errno = ENOMEM;
  return handle;
}

struct thread *heaps_thread(void) {
  struct thread *thread = thread_ensure();
  if (!thread || thread->never_lends) return thread;
  uintptr_t outer = thread->gate.busy_frame;
  busy_begin(thread);
  store_relaxed(&thread->never_lends, true);
  busy_end(thread, outer);
  return thread;
}

static struct heap *own_heap(void) {
  struct thread *thread = heaps_thread();
  return thread ? &thread->heap : NULL;
}

struct hw_heap *heaps_create(struct arena *arena) {
  NEEDS_STACK_FOR(struct hw_heap *, heaps_create, arena);
  struct thread *thread = heaps_thread();
  return handle_or_failure(thread ? first_class_create(thread, arena) : NULL);
}

struct hw_heap *heaps_own(void) {
  return handle_or_failure(own_heap());
}

struct hw_heap *heaps_default(void) {
  return handle_or_failure(heaps_thread() ? this_thread.default_heap : NULL);
}

// NULL unless it is the handle of a heap.
static const struct thread *thread_of(const struct hw_heap *handle) {
  // Acquire pairs with the store in handle_of.
  return handle_is_genuine(handle) ? load_acquire(&handle->thread) : NULL;
}

static COLD void blame_handle(const struct hw_heap *handle, const char *function) {
  library_ensure_started();
  char bytes[128];
  struct text what = text_in(bytes, sizeof bytes);
  const struct thread *owner = thread_of(handle);
  if (owner)
    text_format(&what, "a heap that only thread %u, which created it, may use",
                load_relaxed(&owner->tid));
  else if (handle_is_genuine(handle))
    text_add(&what, "a heap that was deleted or destroyed, or whose thread has ended");
  else
    text_add(&what, "a pointer that is not a heap");
  report_error(&(struct error){.kind = ERROR_INVALID_HEAP,
                               .moment = FOUND_AT_CALL,
                               .function = function,
                               .address = (uintptr_t)handle,
                               .heap = what.bytes});
}

struct heap *heaps_resolve_slowly(const struct hw_heap *handle, const char *function) {
  NEEDS_STACK_FOR(struct heap *, heaps_resolve_slowly, handle, function);
  if (!handle) return own_heap();
  blame_handle(handle, function);
  return NULL;
}

struct hw_heap *heaps_set_default(struct hw_heap *handle, const char *function) {
  struct heap *heap = heaps_resolve(handle, function);
  struct hw_heap *previous = heaps_default();
  if (heap) this_thread.default_heap = heap;
  return previous;
}

static struct heap *resolve_created(const struct hw_heap *handle, const char *function) {
  struct heap *heap = handle ? heaps_resolve(handle, function) : NULL;
  return heap && heap != &heap->thread->heap ? heap : NULL;
}

void heaps_delete(struct hw_heap *handle, const char *function) {
  NEEDS_STACK(heaps_delete, handle, function);
  struct heap *heap = resolve_created(handle, function);
  if (heap) first_class_delete(heap);
}

void heaps_destroy(struct hw_heap *handle, const char *function) {
  NEEDS_STACK(heaps_destroy, handle, function);
  struct heap *heap = resolve_created(handle, function);
  if (!heap) return;
  struct thread *thread = heap->thread;
  uintptr_t outer = busy_begin(thread);
  stack_id stack = SECURE ? tracked_stack(thread) : 0;
  struct destruction progress = first_class_begin_destroying(heap);
  struct block block;
  for (uintptr_t address; (address = first_class_next_to_free(&progress));) {
    if (!block_acquire(address, function, &block)) continue;
    block_check(&block, function);
    release_acquired(thread, &block, stack);
  }
  busy_end(thread, outer);
}

bool heaps_contain(const struct hw_heap *handle, const void *address, const char *function) {
  const struct heap *heap = thread_of(handle) ? handle->heap : heaps_resolve(handle, function);
  struct block block;
  return heap && block_near((uintptr_t)address, &block) && is_live(block.state) &&
         (uintptr_t)address - block.start < max_size(block.size, 1) && heap_holds(heap, &block);
}
