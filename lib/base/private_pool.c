#include "base/private_pool.h"

#include "base/libc.h"

enum { SMALLEST_SHIFT = 5, SIZE_CLASSES = 14 };

// Precedes each block. A slot of class c has 2^(c + SMALLEST_SHIFT) bytes, this included.
struct slot {
  size_t size;
  uint32_t size_class;
  uint32_t next_freed; // offset + 1, or 0
};

CACHE_ALIGNED char private_pool[PRIVATE_POOL_BYTES];

static size_t untouched;
// A stack per class: the top's offset + 1 below a count of changes, which defeats ABA.
static uint64_t freed[SIZE_CLASSES];

static uint64_t with_top(uint64_t stack, uint32_t top) { return ((stack >> 32) + 1) << 32 | top; }

static struct slot *take_slot(uint32_t size_class) {
  // Acquire pairs with the swap in private_free.
  uint64_t stack = load_acquire(&freed[size_class]);
  while ((uint32_t)stack != 0) {
    struct slot *slot = (struct slot *)(void *)(private_pool + (uint32_t)stack - 1);
    if (compare_and_swap(&freed[size_class], &stack,
                         with_top(stack, load_relaxed(&slot->next_freed))))
      return slot;
  }
  size_t bytes = (size_t)1 << (size_class + SMALLEST_SHIFT);
  size_t offset = load_relaxed(&untouched);
  while (offset + bytes <= PRIVATE_POOL_BYTES)
    if (compare_and_swap(&untouched, &offset, offset + bytes))
      return (struct slot *)(void *)(private_pool + offset);
  return NULL;
}

void *private_allocate(size_t size) {
  if (size > PRIVATE_POOL_BYTES / 2) return NULL;
  uint32_t size_class = floor_log2(size + sizeof(struct slot)) + 1 - SMALLEST_SHIFT;
  struct slot *slot = take_slot(size_class);
  if (!slot) return NULL;
  slot->size = size;
  slot->size_class = size_class;
  fill_bytes((uintptr_t)(slot + 1), 0, size);
  return slot + 1;
}

void private_free(void *block) {
  struct slot *slot = (struct slot *)block - 1;
  uint64_t *list = &freed[slot->size_class % SIZE_CLASSES];
  uint32_t top = (uint32_t)((char *)slot - private_pool) + 1;
  uint64_t stack = load_relaxed(list);
  do store_relaxed(&slot->next_freed, (uint32_t)stack);
  while (!compare_and_swap(list, &stack, with_top(stack, top)));
}

size_t private_size(const void *block) { return ((const struct slot *)block - 1)->size; }
