#include "base/private_pool.h"

#include "base/anchor.h"
#include "base/libc.h"
#include "base/os/os.h"

#define FIRST_BYTES (256 * KiB)
#define SECOND_BYTES (256 * MiB)
enum { SMALLEST_SHIFT = 5, SIZE_CLASSES = 24, SHARE_OF_ADDRESS_LIMIT = 16 };

// Precedes each block. A slot of class c has 2^(c + SMALLEST_SHIFT) bytes, this included.
struct header {
  uint32_t size;
  uint32_t padding; // from the start of the slot to here
  uint32_t size_class;
  uint32_t next_freed; // offset + 1, or 0; in the slot's first header
};

struct pool {
  size_t untouched;
  // A stack per class: the top's offset + 1 below a count of changes, which defeats ABA.
  uint64_t freed[SIZE_CLASSES];
};

static CACHE_ALIGNED char first_area[FIRST_BYTES];
struct range private_areas[2] = {{(uintptr_t)first_area, (uintptr_t)(first_area + FIRST_BYTES)}};
static struct pool pools[2];
INSPECTED(private_pool, private_areas);
INSPECTED(private_pool, pools);

static uint64_t with_top(uint64_t stack, uint32_t top) { return ((stack >> 32) + 1) << 32 | top; }

static uintptr_t take_slot(size_t which, uint32_t size_class) {
  struct pool *pool = &pools[which];
  struct range area = private_areas[which];
  // Acquire pairs with the swap in private_free.
  uint64_t stack = load_acquire(&pool->freed[size_class]);
  while ((uint32_t)stack != 0) {
    struct header *slot = (struct header *)(area.start + (uint32_t)stack - 1);
    if (compare_and_swap(&pool->freed[size_class], &stack,
                         with_top(stack, load_relaxed(&slot->next_freed))))
      return (uintptr_t)slot;
  }
  size_t bytes = (size_t)1 << (size_class + SMALLEST_SHIFT);
  size_t offset = load_relaxed(&pool->untouched);
  while (offset + bytes <= area.end - area.start)
    if (compare_and_swap(&pool->untouched, &offset, offset + bytes)) return area.start + offset;
  return 0;
}

static bool has_second_area(void) {
  struct range *area = &private_areas[1];
  if (load_acquire(&area->end)) return true;
  size_t size = align_down(
      min_size(SECOND_BYTES, os_address_space_limit() / SHARE_OF_ADDRESS_LIMIT), 64 * KiB);
  uintptr_t start = os_map(size, 0), first = 0;
  if (!start) return false;
  // Whoever got there first may be the very call that this one has interrupted.
  if (!compare_and_swap(&area->start, &first, start)) os_unmap(start, size);
  store_release(&area->end, area->start + size);
  return true;
}

void *private_allocate(size_t size, size_t alignment) {
  if (size > SECOND_BYTES / 4 || alignment > SECOND_BYTES / 4) return NULL;
  alignment = max_size(alignment, sizeof(struct header));
  uint32_t size_class = floor_log2(size + alignment) + 1 - SMALLEST_SHIFT;
  uintptr_t slot = take_slot(0, size_class);
  if (!slot && has_second_area()) slot = take_slot(1, size_class);
  if (!slot) return NULL;
  struct header *header = (struct header *)align_up(slot + sizeof *header, alignment) - 1;
  header->size = (uint32_t)size;
  header->padding = (uint32_t)((uintptr_t)header - slot);
  header->size_class = size_class;
  fill_bytes((uintptr_t)(header + 1), 0, size);
  return header + 1;
}

void private_free(void *block) {
  const struct header *header = (const struct header *)block - 1;
  size_t which = !range_holds(private_areas[0], (uintptr_t)block);
  struct header *slot = (struct header *)((uintptr_t)header - header->padding);
  uint64_t *list = &pools[which].freed[header->size_class % SIZE_CLASSES];
  uint32_t top = (uint32_t)((uintptr_t)slot - private_areas[which].start) + 1;
  uint64_t stack = load_relaxed(list);
  do store_relaxed(&slot->next_freed, (uint32_t)stack);
  while (!compare_and_swap(list, &stack, with_top(stack, top)));
}

size_t private_size(const void *block) { return ((const struct header *)block - 1)->size; }

struct range private_pool_used(void) {
  return range_at(private_areas[0].start, load_relaxed(&pools[0].untouched));
}
