// mimalloc's functions that allocate, resize and free.
#include "compat/mimalloc/mi.h"
#include "engine/dispatch.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

// Most come in two forms: mi_NAME for the default heap, and mi_heap_NAME. `result` may use `heap`.
#define BOTH_FORMS(name, result, ...)                                                              \
  EXPORT void *mi_##name(__VA_ARGS__) {                                                            \
    struct heap *heap = NULL;                                                                      \
    return (result);                                                                               \
  }                                                                                                \
  EXPORT void *mi_heap_##name(struct hw_heap *handle, __VA_ARGS__) {                               \
    struct heap *heap = heaps_resolve(handle, __func__);                                           \
    return (result);                                                                               \
  }

// The arguments after `pointer` are those of a struct request.
#define SERVE(pointer, ...) mi_serve(heap, pointer, (struct request){__VA_ARGS__}, __func__)

// NAME_aligned and NAME_aligned_at, each in both forms.
#define ALIGNED_FORMS(name, pointer, bytes, zero, ...)                                             \
  BOTH_FORMS(name##_aligned,                                                                       \
             SERVE(pointer, .size = (bytes), .zeroed = (zero), .alignment = alignment),            \
             __VA_ARGS__, size_t alignment)                                                        \
  BOTH_FORMS(name##_aligned_at,                                                                    \
             SERVE(pointer, .size = (bytes), .zeroed = (zero), .alignment = alignment,             \
                   .aligned_offset = offset),                                                      \
             __VA_ARGS__, size_t alignment, size_t offset)

ALWAYS_INLINE void *allocate_zeroed(struct heap *heap, size_t size) {
  if (size >= this_thread.fast_size_limit) return SERVE(NULL, .size = size, .zeroed = true);
  void *block = mi_allocate(heap, size);
  if (likely(block)) fill_bytes((uintptr_t)block, 0, size);
  return block;
}

BOTH_FORMS(malloc, mi_allocate(heap, size), size_t size)
BOTH_FORMS(malloc_small, mi_allocate(heap, size), size_t size)
BOTH_FORMS(mallocn, mi_allocate(heap, mi_product(count, size)), size_t count, size_t size)
BOTH_FORMS(zalloc, allocate_zeroed(heap, size), size_t size)
BOTH_FORMS(calloc, allocate_zeroed(heap, mi_product(count, size)), size_t count, size_t size)
BOTH_FORMS(zalloc_small, allocate_zeroed(heap, size), size_t size)

ALIGNED_FORMS(malloc, NULL, size, false, size_t size)
ALIGNED_FORMS(zalloc, NULL, size, true, size_t size)
ALIGNED_FORMS(calloc, NULL, mi_product(count, size), true, size_t count, size_t size)

// A theap is one thread's way into a heap. Here it is the heap itself.
#define THEAP_FORM(name)                                                                           \
  EXPORT __typeof__(mi_heap_##name) mi_theap_##name __attribute__((alias("mi_heap_" #name)));
THEAP_FORM(malloc)
THEAP_FORM(malloc_small)
THEAP_FORM(malloc_aligned)
THEAP_FORM(zalloc)
THEAP_FORM(zalloc_small)
THEAP_FORM(calloc)

static void *or_free(void *resized, void *pointer, const char *function) {
  if (!resized) mi_release(pointer, 0, function);
  return resized;
}

ALWAYS_INLINE void *resize(struct heap *heap, void *pointer, size_t size, const char *function) {
  void *block = !heap && mi_fast_paths_are_open(NULL) ? reallocate_quickly(pointer, size) : NULL;
  return likely(block) ? block : mi_serve(heap, pointer, (struct request){.size = size}, function);
}

BOTH_FORMS(realloc, resize(heap, pointer, size, __func__), void *pointer, size_t size)
THEAP_FORM(realloc)
BOTH_FORMS(reallocf, or_free(SERVE(pointer, .size = size), pointer, __func__), void *pointer,
           size_t size)
BOTH_FORMS(reallocn, SERVE(pointer, .size = mi_product(count, size)), void *pointer, size_t count,
           size_t size)
BOTH_FORMS(rezalloc, SERVE(pointer, .size = size, .zeroed = true), void *pointer, size_t size)
BOTH_FORMS(recalloc, SERVE(pointer, .size = mi_product(count, size), .zeroed = true), void *pointer,
           size_t count, size_t size)

ALIGNED_FORMS(realloc, pointer, size, false, void *pointer, size_t size)
ALIGNED_FORMS(rezalloc, pointer, size, true, void *pointer, size_t size)
ALIGNED_FORMS(recalloc, pointer, mi_product(count, size), true, void *pointer, size_t count,
              size_t size)

// A block never shrinks here, since the program may go on using what mi_usable_size promised.
static void *expand(void *pointer, size_t size, const char *function) {
  size_t present = requested_size(pointer);
  if (present > 0 && size <= present) return pointer;
  return resize_in_place(pointer, size, function) ? pointer : NULL;
}

EXPORT void *mi_expand(void *pointer, size_t size) { return expand(pointer, size, __func__); }

EXPORT void *mi__expand(void *pointer, size_t size) {
  void *same = expand(pointer, size, __func__);
  if (!same) errno = ENOMEM;
  return same;
}

static char *duplicate(struct heap *heap, const char *string, size_t limit) {
  if (!string) return NULL;
  size_t length = limit == SIZE_MAX ? strlen(string) : strnlen(string, limit);
  char *copy = mi_allocate(heap, length + 1);
  if (!copy) return NULL;
  copy_bytes(copy, string, length);
  copy[length] = '\0';
  return copy;
}

static char *resolve_path(struct heap *heap, const char *path, char *resolved) {
  char buffer[PATH_MAX];
  return resolved ? realpath(path, resolved) : duplicate(heap, realpath(path, buffer), SIZE_MAX);
}

BOTH_FORMS(strdup, duplicate(heap, string, SIZE_MAX), const char *string)
BOTH_FORMS(strndup, duplicate(heap, string, limit), const char *string, size_t limit)
BOTH_FORMS(realpath, resolve_path(heap, path, resolved), const char *path, char *resolved)

EXPORT void *mi_mbsdup(const char *string) { return duplicate(NULL, string, SIZE_MAX); }

EXPORT int mi_dupenv_s(char **copy, size_t *length, const char *name) {
  if (!copy || !name) return EINVAL;
  const char *value = getenv(name);
  *copy = duplicate(NULL, value, SIZE_MAX);
  if (length) *length = *copy ? strlen(*copy) : 0;
  return value && !*copy ? ENOMEM : 0;
}

EXPORT void mi_free(void *pointer) { mi_release(pointer, 0, __func__); }

EXPORT void mi_free_small(void *pointer) { mi_release(pointer, 0, __func__); }

EXPORT void mi_free_aligned(void *pointer, size_t alignment) {
  (void)alignment;
  mi_release(pointer, 0, __func__);
}

EXPORT void mi_free_size(void *pointer, size_t size) { mi_release(pointer, size, __func__); }

EXPORT void mi_free_size_aligned(void *pointer, size_t size, size_t alignment) {
  (void)alignment;
  mi_release(pointer, size, __func__);
}

// The canary starts where the request ends, so nothing more is ever promised.
EXPORT size_t mi_usable_size(const void *pointer) { return requested_size(pointer); }
EXPORT size_t mi_good_size(size_t size) { return size; }

// Those that begin with u also give the block's size.
static void *with_size(void *block, size_t *size) {
  if (block && size) *size = requested_size(block);
  return block;
}

// NOLINTBEGIN(bugprone-macro-parentheses): it takes a parameter list.
#define SIZED_FORM(name, arguments, ...)                                                           \
  EXPORT void *mi_u##name(__VA_ARGS__, size_t *block_size) {                                       \
    return with_size(mi_##name arguments, block_size);                                             \
  }
// NOLINTEND(bugprone-macro-parentheses)
SIZED_FORM(malloc, (size), size_t size)
SIZED_FORM(malloc_small, (size), size_t size)
SIZED_FORM(zalloc_small, (size), size_t size)
SIZED_FORM(calloc, (count, size), size_t count, size_t size)
SIZED_FORM(malloc_aligned, (size, alignment), size_t size, size_t alignment)
SIZED_FORM(zalloc_aligned, (size, alignment), size_t size, size_t alignment)

EXPORT void *mi_urealloc(void *pointer, size_t size, size_t *size_before, size_t *size_after) {
  if (size_before) *size_before = requested_size(pointer);
  return with_size(resize(NULL, pointer, size, __func__), size_after);
}

EXPORT void mi_ufree(void *pointer, size_t *block_size) {
  if (block_size) *block_size = requested_size(pointer);
  mi_release(pointer, 0, __func__);
}
