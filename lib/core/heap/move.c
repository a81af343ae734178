#include "core/heap/move.h"

#include "base/os/os.h"
#include "core/page/density.h"

enum {
  SMALL_STEP_DIVISOR = 8,
  LONG_RUN_GROWTH = 8,
  SHRINKS_THAT_MOVE = 8,
  LEAST_SHARE_OF_ROOM = 16
};
#define LARGEST_LONG_RUN_ROOM (128 * MiB)
#define MOVE_STEP (2 * MiB)

uint32_t resizes_after(const struct block *block, size_t size) {
  size_t step = max_size(size, block->size) - min_size(size, block->size);
  if (!page_has(block->page, HOLDS_ONE_BLOCK) || step > block->size / SMALL_STEP_DIVISOR) return 0;
  return (uint32_t)min_size(single_of(block->page)->resizes + 1, EXACT_RESIZES);
}

// Growing by half again makes a run of small steps take linear time in all. Once it is such a run,
// address space is spent to save most of the copying and its page faults.
static size_t reserve_for(const struct block *block, const struct request *request) {
  if (request->size <= block->size || !page_has(block->page, HOLDS_ONE_BLOCK)) return 0;
  if (block_is_guarded(block) && request->resizes < EXACT_RESIZES) return 0;
  size_t ample = block->size + block->size / 2;
  if (request->resizes >= EXACT_RESIZES && os_address_space_limit() == SIZE_MAX)
    ample = max_size(ample, min_size(block->size * LONG_RUN_GROWTH, LARGEST_LONG_RUN_ROOM));
  return ample - min_size(ample, request->size);
}

static bool looks_dense(const struct block *block) {
  return block->size >= SMALLEST_PROBED_RANGE &&
         written_probes(range_at(block->start, block->size)) > DENSITY_PROBES / 2;
}

static uint8_t shrinks_of(const struct block *block) {
  return page_has(block->page, HOLDS_ONE_BLOCK) ? single_of(block->page)->shrinks : 0;
}

bool keeps_its_room(const struct block *block, size_t size) {
  return shrinks_of(block) >= SHRINKS_THAT_MOVE && size < block->size &&
         size >= (block->room_end - block->start) / LEAST_SHARE_OF_ROOM;
}

void plan_move(const struct block *block, struct request *request) {
  request->resizes = resizes_after(block, request->size);
  request->shrinks = (uint8_t)min_size(shrinks_of(block) + (size_t)(request->size < block->size),
                                       SHRINKS_THAT_MOVE);
  if (keeps_growing(block, request->size)) request->wide_guard = false;
  // With room to spare, it would not touch its guard.
  request->reserve = request->wide_guard ? 0 : reserve_for(block, request);
  request->dense =
      request->size > block->size && request->size / 3 <= block->size && looks_dense(block);
}

// `from` is of whole OS pages. Reading those that were never touched takes no memory.
static void move_pages(uintptr_t to, uintptr_t from, size_t size) {
  bool is_empty = os_page_is_zero(from);
  // One call spares a fault for each.
  if (is_empty) os_can_read_all(from, size);
  for (size_t first = 0, end; first < size; first = end, is_empty = !is_empty) {
    for (end = first + os_page_size; end < size && os_page_is_zero(from + end) == is_empty;)
      end += os_page_size;
    if (is_empty)
      clear_sparsely(to + first, end - first);
    else
      copy_bytes((void *)(to + first), (const void *)(from + first), end - first);
  }
}

void move_contents(void *to, const struct block *from, size_t size) {
  if (size < SMALLEST_PROBED_RANGE || !segment_is_private(page_map_find((uintptr_t)to)->segment)) {
    copy_bytes(to, (const void *)from->start, size);
    return;
  }
  uintptr_t shift = (uintptr_t)to - from->start, at = align_up(from->start, os_page_size);
  uintptr_t end = align_down(from->start + size, os_page_size);
  copy_bytes(to, (const void *)from->start, at - from->start);
  for (size_t step; (step = min_size(end - at, MOVE_STEP - at % MOVE_STEP)); at += step) {
    move_pages(at + shift, at, step);
    // A mapping gives its memory back as it is copied, so that a move does not double it.
    if (!from->page->segment->span.arena && step == MOVE_STEP) os_purge(at, step);
  }
  copy_bytes((void *)(end + shift), (const void *)end, from->start + size - end);
}
