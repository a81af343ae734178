#include "trace/store.h"

#include "base/meta.h"

#define FIRST_CHUNK_BYTES (256 * KiB)
#define LARGEST_CHUNK_BYTES (2 * MiB)

size_t store_address_limit;

static struct lock lock;
static uint32_t outer_activities; // of the holder
static bool locked_for_fork;

static char *unused;
static size_t unused_bytes;
static size_t chunk_bytes = FIRST_CHUNK_BYTES;

bool store_lock(void) {
  if (is_inside(IN_STACK_STORE)) return false;
  uint32_t outer = context_enter(IN_STACK_STORE);
  lock_acquire(&lock);
  outer_activities = outer;
  return true;
}

void store_unlock(void) {
  uint32_t outer = outer_activities;
  lock_release(&lock);
  context_leave(outer);
}

void trace_across_fork(enum fork_stage stage) {
  if (stage == FORK_PREPARE) {
    if (!this_thread.fork.is_alone && store_lock()) locked_for_fork = true;
  } else if (locked_for_fork) {
    locked_for_fork = false;
    store_unlock();
  }
}

void *store_allocate(size_t size) {
  ASSERT(is_inside(IN_STACK_STORE));
  size = align_up(size, sizeof(uint64_t));
  if (size > FIRST_CHUNK_BYTES / 2) return meta_map_table(size);
  if (size > unused_bytes) {
    char *chunk = meta_map_table(chunk_bytes);
    if (!chunk) return NULL;
    unused = chunk;
    unused_bytes = chunk_bytes;
    chunk_bytes = min_size(2 * chunk_bytes, LARGEST_CHUNK_BYTES);
  }
  unused += size;
  unused_bytes -= size;
  return unused - size;
}
