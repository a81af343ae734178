#include "debug/resize.h"

#include "debug/hunt/watch.h"

void resize_recorded(struct thread *thread, struct block *block, size_t size, stack_id stack,
                     const char *function) {
  size_t old_size = block->size;
  if (watching()) watch_end(block);
  // The policy counts a block under the stack that its record has.
  if (block_is_widely_guarded(block)) stack = block_allocation_stack(block);
  block_resize(block, size, function);
  if (page_has(block->page, HOLDS_ONE_BLOCK) && block_allocation_stack(block) != stack)
    store_relaxed(&single_of(block->page)->resizer, 0);
  if (size > old_size) tracked_fill_with_junk(block->start + old_size, size - old_size);
  record_resize(thread, block, old_size, size, stack);
}
