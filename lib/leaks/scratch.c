#include "leaks/scratch.h"

#include "base/libc.h"
#include "base/os/os.h"

static struct scratch *mapped;
static bool ran_out;

static bool grow(struct scratch *array, size_t used, size_t needed) {
  size_t bytes = align_up(max_size(needed, 2 * array->mapped_bytes) + 1, os_page_size);
  void *items = (void *)os_map(bytes, 0);
  if (!items) return false;
  if (array->items) {
    copy_bytes(items, array->items, used);
    os_unmap((uintptr_t)array->items, array->mapped_bytes);
  } else {
    array->next = mapped;
    mapped = array;
  }
  array->items = items;
  array->mapped_bytes = bytes;
  return true;
}

void *scratch_extend(struct scratch *array, size_t count, size_t item_size) {
  size_t used = array->count * item_size, needed = used + count * item_size;
  if (needed >= array->mapped_bytes && !grow(array, used, needed)) {
    ran_out = true;
    return NULL;
  }
  array->count += count;
  return (char *)array->items + used;
}

bool scratch_ran_out(void) { return ran_out; }

void scratch_visit_mappings(range_visitor *visit) {
  for (const struct scratch *array = mapped; array; array = array->next)
    visit(range_at((uintptr_t)array->items, array->mapped_bytes));
}

void scratch_release_all(void) {
  while (mapped) {
    struct scratch *array = mapped;
    mapped = array->next;
    os_unmap((uintptr_t)array->items, array->mapped_bytes);
    *array = (struct scratch){0};
  }
  ran_out = false;
}
