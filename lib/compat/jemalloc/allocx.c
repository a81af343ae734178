// mallocx and its kin. Flags that name a cache are accepted, and change nothing.
#include "compat/jemalloc/arenas.h"
#include "compat/jemalloc/interface.h"
#include "compat/jemalloc/sizes.h"
#include "engine/dispatch.h"

enum { FLAG_LOG_ALIGNMENT = 0x3f, FLAG_ZERO = 0x40, ARENA_SHIFT = 20 };

static struct heap *heap_in(int flags, const char *function) {
  unsigned arena_plus_one = (unsigned)flags >> ARENA_SHIFT;
  return arena_plus_one ? je_arena_heap(arena_plus_one - 1, function) : NULL;
}

static size_t alignment_in(int flags) { return (size_t)1 << (flags & FLAG_LOG_ALIGNMENT); }

static size_t real_size(size_t size, int flags) {
  return je_aligned_class_of(size, alignment_in(flags));
}

// Its size is SIZE_MAX, which fails like any other that is too big, if there is no class.
static struct request request_for(size_t size, int flags) {
  size_t real = real_size(size, flags), alignment = alignment_in(flags);
  return (struct request){.size = real ? real : SIZE_MAX,
                          .alignment = real && alignment > 1 ? max_size(alignment, JE_QUANTUM) : 0,
                          .zeroed = flags & FLAG_ZERO};
}

size_t nallocx(size_t size, int flags) { return real_size(size, flags); }

void *mallocx(size_t size, int flags) {
  struct request request = request_for(size, flags);
  struct heap *heap = heap_in(flags, __func__);
  if (!heap && !request.alignment && !request.zeroed) return allocate(request.size, FAMILY_MALLOC);
  return allocate_in(heap, &request);
}

void *rallocx(void *pointer, size_t size, int flags) {
  struct request request = request_for(size, flags);
  return reallocate(heap_in(flags, __func__), pointer, &request, __func__);
}

// As in jemalloc, a small block stays in its class and a large one stays large.
static size_t nearest_allowed(size_t size, size_t old_size) {
  size_t old_class = je_class_of(old_size), wanted = je_class_of(min_size(size, JE_LARGEST));
  if (old_class < JE_LEAST_LARGE) return size > old_size ? old_class : old_size;
  return wanted < JE_LEAST_LARGE ? old_size : wanted;
}

size_t xallocx(void *pointer, size_t size, size_t extra, int flags) {
  size_t old_size = requested_size(pointer);
  size_t most = nearest_allowed(size + min_size(extra, SIZE_MAX - size), old_size);
  size_t least = nearest_allowed(size, old_size);
  // If this is no live block, the first attempt says so.
  size_t new_size = most;
  if ((most != old_size || old_size == 0) && !resize_in_place(pointer, most, "xallocx")) {
    bool worth_trying = size > old_size && least < most;
    new_size = worth_trying && resize_in_place(pointer, least, "xallocx") ? least : old_size;
  }
  if (flags & FLAG_ZERO && new_size > old_size)
    fill_bytes((uintptr_t)pointer + old_size, 0, new_size - old_size);
  return new_size;
}

size_t sallocx(const void *pointer, int flags) {
  (void)flags;
  return requested_size(pointer);
}

void dallocx(void *pointer, int flags) {
  static const struct claim claim = {"dallocx", FAMILY_MALLOC, false};
  (void)flags;
  release(pointer, &claim);
}

// Any size in the block's class will do, whichever function made the block.
void sdallocx(void *pointer, size_t size, int flags) {
  static const struct claim claim = {"sdallocx", FAMILY_MALLOC, false};
  if (!SECURE || real_size(size, flags) == real_size(requested_size(pointer), flags))
    release(pointer, &claim);
  else
    release_sized(pointer, &claim, size);
}
