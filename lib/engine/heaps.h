// First-class heaps as every interface has them: by handle, and with misuse reported. `function`
// is the caller's name, and a NULL handle stands for the thread's own heap. The address of a shared
// heap is a handle too.
#pragma once

#include "core/heap/membership.h"
#include "engine/dispatch.h"
#include "engine/shared_heaps.h"

// The calling thread's state, for a caller that works on its heaps past the gate. They are never
// lent again. NULL when out of memory.
struct thread *heaps_thread(void);

// Like NULL, it stands for the own heap of whichever thread uses it.
extern HIDDEN struct hw_heap each_threads_own;

// Each of these four returns NULL and sets errno when out of memory.
struct hw_heap *heaps_create(struct arena *arena);
struct hw_heap *heaps_create_shared(struct arena *arena, uintptr_t group);
struct hw_heap *heaps_own(void);
struct hw_heap *heaps_default(void);

struct heap *heaps_resolve_slowly(const struct hw_heap *handle, const char *function);

// NULL, and no report, unless it is the handle of a heap that this thread may use.
struct heap *heaps_find(const struct hw_heap *handle);

// NULL after a report, if the program is to go on, or when out of memory. To the functions of
// dispatch.h, that means the default heap.
ALWAYS_INLINE struct heap *heaps_resolve(const struct hw_heap *handle, const char *function) {
  struct thread *thread = this_thread.state;
  if (likely(handle_is_genuine(handle) && thread && load_relaxed(&handle->thread) == thread))
    return handle->heap;
  return heaps_resolve_slowly(handle, function);
}

// The fast path of malloc, for a result of heaps_resolve.
ALWAYS_INLINE void *heaps_allocate_quickly(struct heap *heap, size_t size) {
  return unlikely(heap_as_shared(heap)) ? NULL : allocate_quickly_in(heap, size, FAMILY_MALLOC);
}

// Returns the previous default.
struct hw_heap *heaps_set_default(struct hw_heap *handle, const char *function);
// Both leave the thread's own heap as it is.
void heaps_delete(struct hw_heap *handle, const char *function);
void heaps_destroy(struct hw_heap *handle, const char *function);

// Frees the blocks of a shared heap, which goes on.
void heaps_reset(struct hw_heap *handle, const char *function);

// The live block that `address` is in.
bool heaps_find_block(const void *address, struct block *block);
// The shared heap that has it, or NULL.
struct hw_heap *heaps_shared_holder(const struct block *block);

// As heap_visit, for a result of heaps_resolve.
bool heaps_visit(const struct heap *heap, bool with_blocks, area_visitor *visit, void *context);

// Whether `address` is in a live block of the heap, which may be another thread's.
bool heaps_contain(const struct hw_heap *handle, const void *address, const char *function);
