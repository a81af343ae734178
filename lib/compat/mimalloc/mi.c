#include "compat/mimalloc/mi.h"

#include "core/heap/release.h"

#include <errno.h>

THREAD_LOCAL struct hw_heap *mi_own_default;

// Returns the block's size, or SIZE_UNKNOWN if it is not live, which the caller goes on to report.
static size_t move_to_malloc_family(const void *pointer) {
  struct block block;
  if (!block_find_live((uintptr_t)pointer, &block)) return SIZE_UNKNOWN;
  if (family_of(block.state) != FAMILY_MALLOC)
    compare_and_swap(&block.page->cells[block.number].state, &block.state,
                     with_tag(block.state, live_tag(FAMILY_MALLOC)));
  return block.size;
}

void *mi_refuse(size_t size) {
  if (mi_option_is_on(MI_OPTION_SHOW_ERRORS) || mi_option_is_on(MI_OPTION_VERBOSE)) {
    char bytes[96];
    struct text text = text_in(bytes, sizeof bytes);
    text_format(&text, "heapward: cannot allocate %zu bytes\n", size);
    mi_print(NULL, NULL, text);
  }
  mi_call_error_function(size > PTRDIFF_MAX ? EOVERFLOW : ENOMEM);
  errno = ENOMEM;
  return NULL;
}

void *mi_serve(struct heap *heap, void *pointer, struct request request, const char *function) {
  if (unlikely(!load_relaxed(&delete_takes_malloc))) store_relaxed(&delete_takes_malloc, true);
  if (request.alignment && !is_power_of_two(request.alignment)) {
    errno = EINVAL;
    return NULL;
  }
  if (request.size > PTRDIFF_MAX) return mi_refuse(request.size);
  request.aligned_offset = request.alignment ? request.aligned_offset % request.alignment : 0;
  if (request.alignment) request.alignment = max_size(request.alignment, MIN_ALIGNMENT);
  if (!heap && mi_own_default) heap = heaps_find(mi_own_default);
  if (pointer) move_to_malloc_family(pointer);
  bool is_plain = !heap && !request.alignment && !request.zeroed && request.family == FAMILY_MALLOC;
  void *block = is_plain ? reallocate_unaligned(pointer, request.size,
                                                &(struct claim){function, FAMILY_MALLOC, true})
                         : reallocate(heap, pointer, &request, function);
  return likely(block) ? block : mi_refuse(request.size);
}

void mi_release_slowly(void *pointer, size_t size, const char *function) {
  if (!pointer) return;
  bool too_small = move_to_malloc_family(pointer) < size;
  release_slowly(pointer, &(struct claim){function, FAMILY_MALLOC, false},
                 too_small ? size : SIZE_UNKNOWN);
}
