#include "override/malloc/jemalloc_manners.h"

#include "base/side_stack.h"
#include "core/heap/release.h"
#include "elf/symbols.h"
#include "engine/dispatch.h"

#include <string.h>

static bool is_jemallocs(const char *name) {
  return strcmp(name, "mallctl") == 0 || strcmp(name, "mallocx") == 0;
}

static bool uses_jemalloc(const struct loaded_object *object, void *unused) {
  (void)unused;
  return object_refers_to(object, is_jemallocs);
}

bool je_is_expected(void) {
  NEEDS_STACK_FOR(uint8_t, je_is_expected);
  static enum { UNKNOWN, NO, YES } answer;
  if (load_relaxed(&answer) == UNKNOWN)
    store_relaxed(&answer, objects_any(uses_jemalloc, NULL) ? YES : NO);
  return load_relaxed(&answer) == YES;
}

size_t je_size_of_empty(void *pointer) {
  NEEDS_STACK_FOR(size_t, je_size_of_empty, pointer);
  // Threads may ask about one block at once.
  static struct process_lock lock;
  if (!je_is_expected()) return 0;
  process_lock_acquire(&lock);
  struct block block;
  if (block_find_live((uintptr_t)pointer, &block) && block.size == 0 &&
      family_of(block.state) == FAMILY_MALLOC && block_can_resize(&block, 1))
    resize_in_place(pointer, 1, "malloc_usable_size");
  process_lock_release(&lock);
  return requested_size(pointer);
}
