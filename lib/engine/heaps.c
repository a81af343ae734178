#include "engine/heaps.h"

#include "base/side_stack.h"
#include "core/heap/first_class.h"

#include "debug/tracked.h"
#include "engine/census.h"
#include "engine/reentry.h"
#include "engine/start.h"

#include <errno.h>

struct hw_heap each_threads_own;

static struct hw_heap *handle_or_failure(struct heap *heap) {
  if (heap_as_shared(heap)) return (struct hw_heap *)heap_as_shared(heap);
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

struct hw_heap *heaps_create_shared(struct arena *arena, uintptr_t group) {
  NEEDS_STACK_FOR(struct hw_heap *, heaps_create_shared, arena, group);
  struct thread *thread = thread_ensure();
  uintptr_t outer = busy_begin(thread);
  struct shared_heap *shared = shared_heap_create(arena, group);
  busy_end(thread, outer);
  return handle_or_failure(shared ? shared_heap_as_heap(shared) : NULL);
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
  else if (shared_heap_at(handle))
    text_add(&what, "a heap that was deleted or destroyed");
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

struct heap *heaps_find(const struct hw_heap *handle) {
  struct shared_heap *shared = shared_heap_at(handle);
  if (shared) return shared_heap_is_alive(shared) ? shared_heap_as_heap(shared) : NULL;
  if (!handle || handle == &each_threads_own) return own_heap();
  return this_thread.state && thread_of(handle) == this_thread.state ? handle->heap : NULL;
}

static COLD struct heap *resolve_rarely(const struct hw_heap *handle, const char *function) {
  NEEDS_STACK_FOR(struct heap *, resolve_rarely, handle, function);
  struct heap *heap = heaps_find(handle);
  if (!heap && handle && handle != &each_threads_own) blame_handle(handle, function);
  return heap;
}

struct heap *heaps_resolve_slowly(const struct hw_heap *handle, const char *function) {
  struct heap *heap = this_thread.state ? heaps_find(handle) : NULL;
  return heap ? heap : resolve_rarely(handle, function);
}

struct hw_heap *heaps_set_default(struct hw_heap *handle, const char *function) {
  struct heap *heap = heaps_resolve(handle, function);
  struct hw_heap *previous = heaps_default();
  if (heap && previous) this_thread.default_heap = heap;
  context_choose_path();
  return previous;
}

static void keep_blocks(struct heap *heap, const char *function) {
  (void)function;
  first_class_delete(heap);
}

static void free_blocks(struct heap *heap, const char *function) {
  struct thread *thread = this_thread.state;
  stack_id stack = SECURE ? tracked_stack(thread) : 0;
  struct destruction progress = first_class_begin_destroying(heap);
  struct block block;
  for (uintptr_t address; (address = first_class_next_to_free(&progress));) {
    if (!block_acquire(address, function, &block)) continue;
    block_check(&block, function);
    release_acquired(thread, &block, stack);
  }
}

static void empty(const struct hw_heap *handle, bool for_good,
                  void (*end)(struct heap *heap, const char *function), const char *function) {
  NEEDS_STACK(empty, handle, for_good, end, function);
  struct heap *heap = handle ? heaps_resolve(handle, function) : NULL;
  struct shared_heap *shared = heap_as_shared(heap);
  if (!heap || (!shared && heap == &heap->thread->heap)) return;
  struct thread *thread = thread_ensure();
  if (for_good && this_thread.default_heap == heap) {
    this_thread.default_heap = &thread->heap;
    context_choose_path();
  }
  uintptr_t outer = busy_begin(thread);
  if (shared)
    shared_heap_empty(shared, for_good, end, function);
  else
    end(heap, function);
  busy_end(thread, outer);
}

void heaps_delete(struct hw_heap *handle, const char *function) {
  empty(handle, true, keep_blocks, function);
}

void heaps_destroy(struct hw_heap *handle, const char *function) {
  empty(handle, true, free_blocks, function);
}

void heaps_reset(struct hw_heap *handle, const char *function) {
  ASSERT(shared_heap_at(handle));
  empty(handle, false, free_blocks, function);
}

bool heaps_find_block(const void *address, struct block *block) {
  return block_near((uintptr_t)address, block) && is_live(block->state) &&
         (uintptr_t)address - block->start < max_size(block->size, 1);
}

struct hw_heap *heaps_shared_holder(const struct block *block) {
  return (struct hw_heap *)shared_heap_with_part(id_of_holder(block));
}

static bool is_in(const struct block *block, const void *heap) {
  return heap_has_block(heap, block);
}

bool heaps_visit(const struct heap *heap, bool with_blocks, area_visitor *visit, void *context) {
  return heap_as_shared(heap) ? census_visit(is_in, heap, with_blocks, visit, context)
                              : heap_visit(heap, with_blocks, visit, context);
}

bool heaps_contain(const struct hw_heap *handle, const void *address, const char *function) {
  const struct heap *heap = thread_of(handle) ? handle->heap : heaps_resolve(handle, function);
  struct block block;
  return heap && heaps_find_block(address, &block) && heap_has_block(heap, &block);
}
