// A subprocess is a group of threads with heaps of their own. Its id is its main heap. Before
// 3.2 it only kept threads from reusing each other's pages, which is not done here.
#include "compat/mimalloc/mi.h"

static THREAD_LOCAL struct hw_heap *current;

// The `group` of a subprocess's main heap. That of its others is its id.
#define HEADS_A_GROUP UINTPTR_MAX

static bool is_alive(const struct hw_heap *subprocess) {
  const struct shared_heap *shared = shared_heap_at(subprocess);
  return shared && shared_heap_is_alive(shared) && shared->group == HEADS_A_GROUP;
}

static struct hw_heap *main_heap_of(struct hw_heap *subprocess) {
  return is_alive(subprocess) ? subprocess : &each_threads_own;
}

struct hw_heap *mi_main_heap(void) {
  return mi_is_at_least(MI_3_2) ? main_heap_of(current) : &each_threads_own;
}
uintptr_t mi_current_group(void) { return (uintptr_t)mi_main_heap(); }

bool mi_is_in_subprocess(const struct block *block, const void *subprocess) {
  const struct shared_heap *shared = shared_heap_at(heaps_shared_holder(block));
  return shared && (shared == subprocess || load_relaxed(&shared->group) == (uintptr_t)subprocess);
}

// From 3.2, programs take NULL for no subprocess.
EXPORT struct hw_heap *mi_subproc_main(void) {
  return mi_is_at_least(MI_3_2) ? &each_threads_own : NULL;
}
EXPORT struct hw_heap *mi_subproc_current(void) { return mi_main_heap(); }
EXPORT struct hw_heap *mi_subproc_new(void) { return heaps_create_shared(NULL, HEADS_A_GROUP); }

EXPORT void mi_subproc_add_current_thread(struct hw_heap *subprocess) {
  if (mi_is_at_least(MI_3_2) && is_alive(subprocess)) mi_own_default = current = subprocess;
}

static bool visit_other_heaps(const struct hw_heap *main_heap, mi_heap_visit_fun *visit,
                              void *argument) {
  for (struct shared_heap *shared = NULL; (shared = shared_heap_after(shared));)
    if (load_relaxed(&shared->group) == (uintptr_t)main_heap &&
        !visit((struct hw_heap *)shared, argument))
      return false;
  return true;
}

bool mi_subproc_visit_heaps(struct hw_heap *subprocess, mi_heap_visit_fun *visit, void *argument) {
  struct hw_heap *main_heap = main_heap_of(subprocess);
  return visit && visit_other_heaps(main_heap, visit, argument) && visit(main_heap, argument);
}

static bool destroy_heap(struct hw_heap *heap, void *unused) {
  (void)unused;
  heaps_destroy(heap, "mi_subproc_destroy");
  return true;
}

EXPORT void mi_subproc_destroy(struct hw_heap *subprocess) {
  if (!is_alive(subprocess)) return;
  visit_other_heaps(subprocess, destroy_heap, NULL);
  destroy_heap(subprocess, NULL);
}

EXPORT void mi_subproc_delete(struct hw_heap *subprocess) {
  if (is_alive(subprocess)) heaps_delete(subprocess, __func__);
}
