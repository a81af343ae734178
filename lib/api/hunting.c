// heapward.h: looking at the heap, and hearing of its errors.
#include "base/hooks.h"
#include "core/page/blame.h"
#include "debug/check.h"
#include "engine/start.h"
#include "heapward.h"
#include "leaks/leak_check.h"
#include "trace/modules.h"

#include <errno.h>

size_t hw_verify(void) {
  library_ensure_started();
  uint32_t outer = context_enter(IN_VERIFY);
  size_t damaged = check_heap(__func__, NULL);
  context_leave(outer);
  return damaged;
}

size_t hw_check_leaks(void) {
  library_ensure_started();
  return leaks_check(false);
}

void hw_describe(const void *pointer) {
  library_ensure_started();
  uintptr_t address = (uintptr_t)pointer;
  struct block block;
  struct error_block found = error_block_at(address);
  bool in_heap = found.start || block_near(address, &block) || arenas_hold(address);
  report_address(address, &found, in_heap);
}

// The caller may know of fewer members than we do, or of more.
static size_t copy_out(void *to, size_t size, const void *from, size_t known) {
  size_t shared = min_size(size, known);
  copy_bytes(to, from, shared);
  fill_bytes((uintptr_t)to + shared, 0, size - shared);
  return shared;
}

static uint64_t public_state(slot_state state) {
  if (tag_of(state) >= SLOT_LIVE) return HW_BLOCK_LIVE;
  return tag_of(state) == SLOT_QUARANTINED ? HW_BLOCK_QUARANTINED : HW_BLOCK_FREE;
}

bool hw_find_block(const void *address, struct hw_block *result, size_t size) {
  library_ensure_started();
  struct block block;
  if (!block_at((uintptr_t)address, &block)) return false;
  struct error_block history = error_about(&block).block;
  struct hw_block found = {.start = (void *)block.start,
                           .size = block.size,
                           .state = public_state(block.state),
                           .allocation_stack = history.allocated_by.stack,
                           .free_stack = history.freed_by.stack,
                           .allocation_thread = history.allocated_by.tid,
                           .free_thread = history.freed_by.tid};
  if (result) copy_out(result, size, &found, sizeof found);
  return true;
}

size_t hw_get_stack(uint32_t id, void **frames, size_t capacity) {
  library_ensure_started();
  struct stack stack = stack_by_id(id);
  size_t count = min_size(stack.depth, capacity);
  for (size_t i = 0; i < count; i++) {
    uintptr_t bias = module_by_number(frame_module(stack.frames[i])).load_bias;
    frames[i] = (void *)(bias + frame_address(stack.frames[i]));
  }
  return count;
}

size_t hw_get_stats(struct hw_stats *result, size_t size) {
  struct statistics now = library_statistics();
  struct hw_stats stats = {.live_blocks = now.live_blocks,
                           .live_bytes = now.live_bytes,
                           .peak_live_bytes = now.peak_live_bytes,
                           .allocations = now.allocations,
                           .frees = now.allocations - min_size(now.allocations, now.live_blocks),
                           .reserved_bytes = now.reserved_bytes,
                           .active_bytes = now.active_bytes,
                           .dirty_bytes = now.dirty_bytes,
                           .purged_bytes = now.purged_bytes,
                           .metadata_bytes = now.metadata_bytes,
                           .quarantined_bytes = now.quarantined_bytes,
                           .errors = now.errors};
  return result ? copy_out(result, size, &stats, sizeof stats) : 0;
}

int hw_save_snapshot(const char *path) {

  long result = path && path[0] ? library_save_snapshot(path, REGION_CAUSE_REQUEST) : -EINVAL;
  if (result == 0) return 0;
  errno = (int)-result;
  return -1;
}

static hw_error_callback *error_callback;
LEAK_ROOT static void *error_argument;

static void tell_program(const struct error_notice *notice) {
  // Acquire pairs with the store below, so that the argument is there.
  hw_error_callback *callback = load_acquire(&error_callback);
  const struct error_block *block = &notice->error->block;
  struct hw_error error = {.size = sizeof error,
                           .kind = notice->kind,
                           .summary = notice->summary,
                           .report = notice->text,
                           .address = (const void *)notice->error->address,
                           .block = (const void *)block->start,
                           .block_size = block->start ? block->size : SIZE_UNKNOWN};
  if (callback) callback(&error, load_relaxed(&error_argument));
}

void hw_set_error_callback(hw_error_callback *callback, void *argument) {
  store_relaxed(&error_argument, argument);
  store_release(&error_callback, callback);
  store_release(&hooks.on_error[LISTENER_HEAPWARD], tell_program);
}
