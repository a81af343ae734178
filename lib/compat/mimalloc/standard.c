// mimalloc's versions of the functions of POSIX, BSD, Windows and C++.
#include "base/os/os.h"
#include "base/private_pool.h"
#include "compat/mimalloc/mi.h"
#include "engine/dispatch.h"
#include "engine/start.h"
#include "override/cxx/operators.h"

#include <errno.h>

static void *allocate_aligned(size_t alignment, size_t size) {
  return mi_serve(NULL, NULL, (struct request){.size = size, .alignment = alignment}, NULL);
}

EXPORT void *mi_memalign(size_t alignment, size_t size) {
  return allocate_aligned(alignment, size);
}

EXPORT void *mi_aligned_alloc(size_t alignment, size_t size) {
  return allocate_aligned(alignment, size);
}

EXPORT int mi_posix_memalign(void **result, size_t alignment, size_t size) {
  if (!result || !is_power_of_two(alignment) || alignment < sizeof(void *)) return EINVAL;
  void *block = allocate_aligned(alignment, size);
  if (block) *result = block;
  return block ? 0 : ENOMEM;
}

EXPORT void *mi_valloc(size_t size) {
  library_ensure_started();
  return allocate_aligned(os_page_size, size);
}

EXPORT void *mi_pvalloc(size_t size) {
  library_ensure_started();
  return allocate_aligned(os_page_size, size > PTRDIFF_MAX ? size : align_up(size, os_page_size));
}

static void *resize_array(void *pointer, size_t count, size_t size, const char *function) {
  return mi_serve(NULL, pointer, (struct request){.size = mi_product(count, size)}, function);
}

EXPORT void *mi_reallocarray(void *pointer, size_t count, size_t size) {
  return resize_array(pointer, count, size, __func__);
}

EXPORT int mi_reallocarr(void **pointer, size_t count, size_t size) {
  if (!pointer) return errno = EINVAL;
  void *block = resize_array(*pointer, count, size, __func__);
  if (block) *pointer = block;
  return block ? 0 : ENOMEM;
}

static struct request zeroed_array(size_t count, size_t size, size_t alignment, size_t offset) {
  return (struct request){.size = mi_product(count, size),
                          .alignment = alignment,
                          .aligned_offset = offset,
                          .zeroed = true};
}

EXPORT void *mi_aligned_recalloc(void *pointer, size_t count, size_t size, size_t alignment) {
  return mi_serve(NULL, pointer, zeroed_array(count, size, alignment, 0), __func__);
}

EXPORT void *mi_aligned_offset_recalloc(void *pointer, size_t count, size_t size, size_t alignment,
                                        size_t offset) {
  return mi_serve(NULL, pointer, zeroed_array(count, size, alignment, offset), __func__);
}

EXPORT size_t mi_malloc_size(const void *pointer) { return requested_size(pointer); }
EXPORT size_t mi_malloc_usable_size(const void *pointer) { return requested_size(pointer); }
EXPORT size_t mi_malloc_good_size(size_t size) { return size; }

static bool is_in_heap(const void *pointer) {
  struct block block;
  return block_near((uintptr_t)pointer, &block) || private_pool_owns(pointer) ||
         arenas_hold((uintptr_t)pointer);
}

EXPORT bool mi_is_in_heap_region(const void *pointer) { return is_in_heap(pointer); }

EXPORT void mi_cfree(void *pointer) {
  if (is_in_heap(pointer)) mi_release(pointer, 0, __func__);
}

// Its characters became wchar_t when the version number got five digits.
EXPORT void *mi_wcsdup(const void *string) {
  enum { FIRST_WIDE_VERSION = 10000 };
  if (!string) return NULL;
  size_t width = mi_library()->version >= FIRST_WIDE_VERSION ? sizeof(wchar_t) : sizeof(short);
  size_t size = 0;
  for (uint32_t character = 1; character; size += width) {
    character = 0;
    copy_bytes(&character, (const char *)string + size, width);
  }
  void *copy = mi_allocate(NULL, size);
  if (copy) copy_bytes(copy, string, size);
  return copy;
}

// Only Windows has an environment of wide strings.
EXPORT int mi_wdupenv_s(unsigned short **copy, size_t *length, const unsigned short *name) {
  (void)name;
  if (copy) *copy = NULL;
  if (length) *length = 0;
  return EINVAL;
}

#define CALLER ((uintptr_t)__builtin_return_address(0))

static NOINLINE void *new_slowly(struct heap *heap, void *pointer, struct request request,
                                 const char *function, uintptr_t caller) {
  void *block;
  while (!(block = mi_serve(heap, pointer, request, function)))
    operator_new_failed(request.size, caller);
  return block;
}

ALWAYS_INLINE void *new_block(struct heap *heap, size_t size, uintptr_t caller) {
  void *block = mi_allocate_quickly(heap, size);
  return likely(block) ? block
                       : new_slowly(heap, NULL, (struct request){.size = size}, NULL, caller);
}

static void *new_or_null(size_t size, size_t alignment, uintptr_t caller) {
  void *block;
  while (!(block = allocate_aligned(alignment, size)) && operator_call_new_handler(caller))
    continue;
  return block;
}

EXPORT void *mi_new(size_t size) { return new_block(NULL, size, CALLER); }

EXPORT void *mi_new_n(size_t count, size_t size) {
  return new_block(NULL, mi_product(count, size), CALLER);
}

EXPORT void *mi_heap_alloc_new(struct hw_heap *handle, size_t size) {
  return new_block(heaps_resolve(handle, __func__), size, CALLER);
}

EXPORT void *mi_heap_alloc_new_n(struct hw_heap *handle, size_t count, size_t size) {
  return new_block(heaps_resolve(handle, __func__), mi_product(count, size), CALLER);
}

EXPORT void *mi_new_aligned(size_t size, size_t alignment) {
  return new_slowly(NULL, NULL, (struct request){.size = size, .alignment = alignment}, NULL,
                    CALLER);
}

EXPORT void *mi_new_realloc(void *pointer, size_t size) {
  return new_slowly(NULL, pointer, (struct request){.size = size}, __func__, CALLER);
}

EXPORT void *mi_new_reallocn(void *pointer, size_t count, size_t size) {
  return new_slowly(NULL, pointer, (struct request){.size = mi_product(count, size)}, __func__,
                    CALLER);
}

EXPORT void *mi_new_nothrow(size_t size) { return new_or_null(size, 0, CALLER); }

EXPORT void *mi_new_aligned_nothrow(size_t size, size_t alignment) {
  return new_or_null(size, alignment, CALLER);
}
