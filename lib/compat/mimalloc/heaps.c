// mimalloc's heaps and housekeeping.
#include "base/hooks.h"
#include "compat/mimalloc/mi.h"
#include "core/page/tally.h"
#include "engine/arenas.h"
#include "engine/start.h"

#include <errno.h>

// 0 stands for no arena.
static struct hw_heap *create(int number) {
  struct arena *arena = arena_by_number(number);
  if (!arena && number != 0) {
    errno = EINVAL;
    return NULL;
  }
  return mi_is_at_least(MI_3_2) ? heaps_create_shared(arena, mi_current_group())
                                : heaps_create(arena);
}

EXPORT struct hw_heap *mi_heap_new(void) { return create(0); }
EXPORT struct hw_heap *mi_heap_new_in_arena(int number) { return create(number); }

EXPORT struct hw_heap *mi_heap_new_ex(int tag, bool allow_destroy, int number) {
  struct hw_heap *handle = create(number);
  if (handle_is_genuine(handle)) {
    handle->tag = tag;
    handle->spares_blocks = !allow_destroy;
  }
  return handle;
}

static void end(struct hw_heap *handle, bool frees_blocks, const char *function) {
  if (handle == mi_main_heap()) return;
  if (handle == mi_own_default)
    mi_own_default = shared_heap_at(mi_main_heap()) ? mi_main_heap() : NULL;
  (frees_blocks ? heaps_destroy : heaps_delete)(handle, function);
}

EXPORT void mi_heap_delete(struct hw_heap *handle) { end(handle, false, __func__); }

EXPORT void mi_heap_destroy(struct hw_heap *handle) {
  end(handle, !(handle_is_genuine(handle) && handle->spares_blocks), __func__);
}

static struct hw_heap *get_default(void) {
  if (mi_own_default && heaps_find(mi_own_default)) return mi_own_default;
  struct hw_heap *handle = heaps_default();
  return mi_is_at_least(MI_3_2) && handle == heaps_own() ? &each_threads_own : handle;
}

// Where malloc is not mimalloc's, its blocks must not go when the heap is destroyed.
static struct hw_heap *set_default(struct hw_heap *handle, const char *function) {
  if (!handle) return NULL;
  struct hw_heap *previous = get_default();
  if (mi_library()->replaces_malloc && mi_main_heap() == &each_threads_own)
    heaps_set_default(handle, function);
  else if (heaps_resolve(handle, function))
    mi_own_default = handle == heaps_own() || handle == &each_threads_own ? NULL : handle;
  return previous;
}

EXPORT struct hw_heap *mi_heap_get_default(void) { return get_default(); }
EXPORT struct hw_heap *mi_theap_get_default(void) { return get_default(); }
EXPORT struct hw_heap *mi_heap_set_default(struct hw_heap *handle) {
  return set_default(handle, __func__);
}
EXPORT struct hw_heap *mi_theap_set_default(struct hw_heap *handle) {
  return set_default(handle, __func__);
}
EXPORT struct hw_heap *mi_heap_get_backing(void) { return heaps_own(); }
EXPORT struct hw_heap *mi_heap_main(void) { return mi_main_heap(); }
EXPORT struct hw_heap *mi_heap_theap(struct hw_heap *handle) { return handle ?: mi_main_heap(); }

static struct hw_heap *holder_of(const struct block *block) {
  return heaps_shared_holder(block) ?: &each_threads_own;
}

bool mi_is_in_heap(const struct block *block, const void *handle) {
  return holder_of(block) == handle;
}

EXPORT struct hw_heap *mi_heap_of(const void *pointer) {
  struct block block;
  return heaps_find_block(pointer, &block) ? holder_of(&block) : NULL;
}

EXPORT bool mi_any_heap_contains(const void *pointer) {
  return heaps_find_block(pointer, &(struct block){0});
}

static bool contains(const struct hw_heap *handle, const void *pointer, const char *function) {
  struct block block;
  if (handle == &each_threads_own)
    return heaps_find_block(pointer, &block) && holder_of(&block) == handle;
  return handle && heaps_contain(handle, pointer, function);
}

EXPORT bool mi_heap_contains(const struct hw_heap *handle, const void *pointer) {
  return contains(handle ?: mi_main_heap(), pointer, __func__);
}

EXPORT bool mi_heap_contains_block(struct hw_heap *handle, const void *pointer) {
  return contains(handle, pointer, __func__);
}

EXPORT bool mi_heap_check_owned(struct hw_heap *handle, const void *pointer) {
  return contains(handle, pointer, __func__);
}

EXPORT bool mi_check_owned(const void *pointer) {
  return mi_is_at_least(MI_3_2) ? mi_any_heap_contains(pointer)
                                : contains(get_default(), pointer, __func__);
}

// Moving a block out of the page that is being filled would gain nothing.
EXPORT bool mi_unsafe_heap_page_is_under_utilized(struct hw_heap *handle, void *pointer,
                                                  size_t percent) {
  struct block block;
  if (!heaps_find_block(pointer, &block) || (handle && !contains(handle, pointer, __func__)))
    return false;
  const struct page *page = block.page;
  const struct heap *heap = load_relaxed(&page->heap);
  return page->slot_size && heap && load_relaxed(&heap->current[page->queue]) != page &&
         tally_blocks(tally_live(page)) * 100 <= page->capacity * min_size(percent, 100);
}

EXPORT void mi_collect(bool force) { collect_heaps(force); }

EXPORT void mi_collect_reduce(size_t target) {
  (void)target;
  collect_heaps(true);
}

// They collect the caller's heaps and the shared ones, whichever is named.
EXPORT void mi_heap_collect(struct hw_heap *handle, bool force) {
  if (handle) collect_heaps(force);
}

EXPORT void mi_theap_collect(struct hw_heap *handle, bool force) {
  if (handle) collect_heaps(force);
}

EXPORT void mi_register_deferred_free(deferred_free_hook *hook, void *argument) {
  hooks_set_deferred_free(hook, argument);
}

EXPORT void mi_process_done(void) { collect_heaps(false); }
EXPORT void mi_thread_init(void) { thread_ensure(); }

// The rest happens when the thread ends.
EXPORT void mi_thread_done(void) {
  if (!this_thread.state) return;
  mi_own_default = NULL;
  this_thread.default_heap = &this_thread.state->heap;
  context_choose_path();
  collect_heaps(false);
}

// Hints, which mimalloc itself heeds only in some builds and on some machines.
EXPORT void mi_thread_set_in_threadpool(void) {}
EXPORT void mi_heap_set_numa_affinity(void) {}
EXPORT void mi_heap_guarded_set_sample_rate(void) {}
EXPORT void mi_heap_guarded_set_size_bound(void) {}
EXPORT void mi_theap_guarded_set_sample_rate(void) {}
EXPORT void mi_theap_guarded_set_size_bound(void) {}
