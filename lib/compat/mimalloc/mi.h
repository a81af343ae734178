// What the files of mimalloc's interface share. Its mi_heap_t is our struct hw_heap, and all its
// blocks are of malloc's family.
#pragma once

#include "compat/mimalloc/library.h"
#include "engine/heaps.h"

// The members of mi_option_t that we act on.
enum { MI_OPTION_SHOW_ERRORS, MI_OPTION_SHOW_STATS, MI_OPTION_VERBOSE };

// The thread's default for the mi_ functions, where that is not malloc's too; else NULL.
extern HIDDEN THREAD_LOCAL struct hw_heap *mi_own_default;

// What mi_heap_main gives this thread, and the shared heaps' `group` in its subprocess.
struct hw_heap *mi_main_heap(void);
uintptr_t mi_current_group(void);

typedef bool mi_heap_visit_fun(struct hw_heap *heap, void *argument);
EXPORT bool mi_subproc_visit_heaps(struct hw_heap *subprocess, mi_heap_visit_fun *visit,
                                   void *argument);

typedef void mi_output_fun(const char *message, void *argument);
// To `out`, or else the registered function, or else standard error.
void mi_print(mi_output_fun *out, void *argument, struct text text);

void mi_call_error_function(int code);

// These choose the blocks of a heap, and of a subprocess, for census_visit.
bool mi_is_in_heap(const struct block *block, const void *handle);
bool mi_is_in_subprocess(const struct block *block, const void *subprocess);

bool mi_option_is_on(int option);
bool mi_wants_stats_at_exit(void);

// Tells the program's error function of a request that cannot be met. Sets errno; returns NULL.
COLD void *mi_refuse(size_t size);

// A product that overflows is too large like any other.
static inline size_t mi_product(size_t count, size_t size) {
  size_t product;
  return __builtin_mul_overflow(count, size, &product) ? SIZE_MAX : product;
}

// Resizes `pointer`, or allocates if that is NULL. `heap` is NULL for the default. The alignment
// need not be valid, and the offset need not be below it. Sets errno on failure.
void *mi_serve(struct heap *heap, void *pointer, struct request request, const char *function);

// The first block goes the slow way, which sets the flag.
ALWAYS_INLINE bool mi_fast_paths_are_open(const struct heap *heap) {
  return load_relaxed(&delete_takes_malloc) && (heap || !mi_own_default);
}

ALWAYS_INLINE void *mi_allocate_quickly(struct heap *heap, size_t size) {
  return likely(mi_fast_paths_are_open(heap)) ? heaps_allocate_quickly(heap, size) : NULL;
}

ALWAYS_INLINE void *mi_allocate(struct heap *heap, size_t size) {
  void *block = mi_allocate_quickly(heap, size);
  return likely(block) ? block : mi_serve(heap, NULL, (struct request){.size = size}, NULL);
}

void mi_release_slowly(void *pointer, size_t size, const char *function);

// Takes a block of any family. `size` is the least that it must have.
ALWAYS_INLINE void mi_release(void *pointer, size_t size, const char *function) {
  if (unlikely(!release_quickly(pointer, FAMILY_MALLOC, size, SIZE_MAX)))
    mi_release_slowly(pointer, size, function);
}
