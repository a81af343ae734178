// glibc's allocation functions.
#include "base/os/os.h"
#include "engine/dispatch.h"
#include "engine/start.h"
#include "override/malloc/jemalloc_manners.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>

static void *fail(int reason) {
  errno = reason;
  return NULL;
}

EXPORT void *malloc(size_t size) { return allocate(size, FAMILY_MALLOC); }

static const struct claim by_free = {"free", FAMILY_MALLOC, false};

EXPORT void free(void *pointer) { release(pointer, &by_free); }

EXPORT void *calloc(size_t count, size_t each) {
  size_t size;
  if (unlikely(__builtin_mul_overflow(count, each, &size))) return fail(ENOMEM);
  void *block = allocate_quickly(size, FAMILY_MALLOC);
  if (unlikely(!block)) return allocate_zeroed_unaligned(size);
  return load_relaxed(&unchecked_memset)(block, 0, size);
}

ALWAYS_INLINE void *resize(void *pointer, size_t size, const struct claim *claim) {
  if (!pointer) return allocate(size, FAMILY_MALLOC);
  if (unlikely(size == 0)) {
    release_slowly(pointer, claim, SIZE_UNKNOWN);
    return NULL;
  }
  void *block = reallocate_quickly(pointer, size);
  return block ? block : reallocate_unaligned(pointer, size, claim);
}

EXPORT void *realloc(void *pointer, size_t size) {
  static const struct claim claim = {"realloc", FAMILY_MALLOC, true};
  return resize(pointer, size, &claim);
}

EXPORT void *reallocarray(void *pointer, size_t count, size_t each) {
  static const struct claim claim = {"reallocarray", FAMILY_MALLOC, true};
  size_t size;
  return __builtin_mul_overflow(count, each, &size) ? fail(ENOMEM) : resize(pointer, size, &claim);
}

// Like glibc, rounds an alignment up to a power of two.
static void *allocate_aligned(size_t alignment, size_t size) {
  if (alignment > SIZE_MAX / 2 + 1) return fail(EINVAL);
  alignment = (size_t)2 << floor_log2(max_size(alignment, MIN_ALIGNMENT) - 1);
  return allocate_in(NULL, &(struct request){.size = size, .alignment = alignment});
}

EXPORT void *memalign(size_t alignment, size_t size) { return allocate_aligned(alignment, size); }

EXPORT void *aligned_alloc(size_t alignment, size_t size) {
  if (unlikely(!is_power_of_two(alignment)) && je_is_expected()) return fail(EINVAL);
  return allocate_aligned(alignment, size);
}

EXPORT int posix_memalign(void **result, size_t alignment, size_t size) {
  if (!is_power_of_two(alignment) || alignment < sizeof(void *)) return EINVAL;
  void *block = allocate_aligned(alignment, size);
  if (!block) return ENOMEM;
  *result = block;
  return 0;
}

EXPORT void *valloc(size_t size) {
  library_ensure_started();
  return allocate_aligned(os_page_size, size);
}

EXPORT void *pvalloc(size_t size) {
  library_ensure_started();
  if (size > LARGEST_REQUEST) return fail(ENOMEM);
  return allocate_aligned(os_page_size, align_up(size, os_page_size));
}

// Programs write up to it, so it cannot include the canary.
EXPORT size_t malloc_usable_size(void *pointer) {
  size_t size = requested_size(pointer);
  return likely(size > 0) || !pointer ? size : je_size_of_empty(pointer);
}

EXPORT void free_sized(void *pointer, size_t size);
EXPORT void free_aligned_sized(void *pointer, size_t alignment, size_t size);

void free_sized(void *pointer, size_t size) {
  static const struct claim claim = {"free_sized", FAMILY_MALLOC, false};
  release_sized(pointer, &claim, size);
}

void free_aligned_sized(void *pointer, size_t alignment, size_t size) {
  static const struct claim claim = {"free_aligned_sized", FAMILY_MALLOC, false};
  (void)alignment;
  release_sized(pointer, &claim, size);
}

#if __has_attribute(copy)
#define ALIAS(name, target)                                                                        \
  EXPORT __typeof__(target)(name) __attribute__((alias(#target), copy(target)))
#else
#define ALIAS(name, target) EXPORT __typeof__(target)(name) __attribute__((alias(#target)))
#endif

ALIAS(cfree, free);
ALIAS(__libc_malloc, malloc);
ALIAS(__libc_free, free);
ALIAS(__libc_calloc, calloc);
ALIAS(__libc_realloc, realloc);
ALIAS(__libc_reallocarray, reallocarray);
ALIAS(__libc_memalign, memalign);
ALIAS(__libc_valloc, valloc);
ALIAS(__libc_pvalloc, pvalloc);
ALIAS(__posix_memalign, posix_memalign);
