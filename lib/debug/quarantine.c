#include "debug/quarantine.h"

#include "base/meta.h"
#include "base/os/os.h"
#include "core/heap/release.h"
#include "core/heap/single.h"
#include "debug/guarded.h"
#include "debug/thread.h"
#include "stats/region.h"

// Inaccessible blocks hold only address space, page tables and, if huge, two mappings each.
#define GUARDED_ADDRESS_SPACE (1 * GiB)
#define HUGE_ADDRESS_SPACE (4 * GiB)
#define MOST_BATCH_BYTES (64 * KiB)

enum {
  BATCH_BLOCKS = 124,
  MOST_HUGE_BLOCKS = 256,
  SHARE_OF_ADDRESS_LIMIT = 16,
  BATCHES_AT_LEAST = 16,
  PREFETCH_DISTANCE = 24,

};

// An entry is an address in the block's slot. For a small one it is the block's own, and its size
// + 1 stands above, so that the check needs no record.
enum { ENTRY_SIZE_SHIFT = 48 };
#define ENTRY_ADDRESS_MASK (((uintptr_t)1 << ENTRY_SIZE_SHIFT) - 1)

// Each thread gathers its poisoned blocks, so that it takes the lock once for many.
struct quarantine_batch {
  struct quarantine_batch *next;
  size_t bytes; // of their slots
  uint32_t first, end;
  uintptr_t blocks[BATCH_BLOCKS];
};

struct queue {
  struct quarantine_batch *oldest, *newest;
  size_t bytes, limit;
};

static struct lock lock;
static struct queue poisoned, guarded, huge;
static size_t batch_limit;

static size_t room_of(const struct block *block) { return block->room_end - block->room_start; }

static NOINLINE void release_block(uintptr_t address) {
  struct block block;
  if (!block_near(address, &block)) return;
  if (unlikely(tag_of(block.state) != SLOT_QUARANTINED)) {
    blame_racing_frees(block.page, block.number);
    return;
  }
  if (!block_gets_sealed(&block) &&
      unlikely(!block_poison_is_intact(&block) || !block_canaries_are_intact(&block))) {
    blame_damage(&block, "the quarantine");
    fill_bytes(block.start, POISON_BYTE, block.size);
  }
  block_recycle(&block);
}

ALWAYS_INLINE bool release_small(uintptr_t entry) {
  uintptr_t start = entry & ENTRY_ADDRESS_MASK;
  struct page *page = page_map_find(start);
  if (unlikely(start == entry || !page || !page_is_ours(page))) return false;
  size_t number = slot_number(page, start);
  struct small_slot slot = small_slot_at(page, start, (entry >> ENTRY_SIZE_SHIFT) - 1);
  if (unlikely(load_relaxed(&page->states[number]) != SLOT_QUARANTINED ||
               !small_slot_is_filled(slot, POISON_BYTE)))
    return false;
  if (unlikely(free_list_push_local(page, number))) heap_wake(page);
  return true;
}

// These blocks were freed long ago, so neither they nor their metadata are in the cache.
ALWAYS_INLINE void prefetch(uintptr_t entry) {
  uintptr_t start = entry & ENTRY_ADDRESS_MASK;
  __builtin_prefetch((const void *)(start - LEAST_FRONT_CANARY));
  __builtin_prefetch((const void *)(start + (entry >> ENTRY_SIZE_SHIFT) / 2));
  __builtin_prefetch((const void *)(start + (entry >> ENTRY_SIZE_SHIFT) + LEAST_REAR_CANARY));
  const struct page *page = page_map_find(start);
  if (!page) return;
  size_t number = slot_number(page, start);
  __builtin_prefetch(&page->states[number]);
}

static void release_batch(struct quarantine_batch *batch) {
  size_t count = batch->end;
  for (size_t i = 0; i < min_size(PREFETCH_DISTANCE, count); i++) prefetch(batch->blocks[i]);
  for (size_t i = 0; i < count; i++) {
    if (i + PREFETCH_DISTANCE < count) prefetch(batch->blocks[i + PREFETCH_DISTANCE]);
    if (!release_small(batch->blocks[i])) release_block(batch->blocks[i] & ENTRY_ADDRESS_MASK);
  }
  batch->bytes = batch->end = 0;
}

static void append(struct queue *queue, struct quarantine_batch *batch) {
  batch->next = NULL;
  *(queue->oldest ? &queue->newest->next : &queue->oldest) = batch;
  queue->newest = batch;
}

static void show_bytes(void) {
  store_relaxed(&region_process->quarantined_bytes, poisoned.bytes + guarded.bytes);
}

static void show_thread_bytes(const struct thread *thread, size_t bytes) {
  if (thread->shown) store_relaxed(&thread->shown->quarantined_bytes, bytes);
}

// Adds `batch`, if any, and returns the oldest one if all of them come to more than `limit`.
static struct quarantine_batch *exchange(struct quarantine_batch *batch, size_t limit) {
  lock_acquire(&lock);
  if (batch) {
    append(&poisoned, batch);
    poisoned.bytes += batch->bytes;
  }
  struct quarantine_batch *oldest = poisoned.bytes > limit ? poisoned.oldest : NULL;
  if (oldest) {
    ASSERT(poisoned.bytes >= oldest->bytes);
    poisoned.oldest = oldest->next;
    poisoned.bytes -= oldest->bytes;
  }
  show_bytes();
  lock_release(&lock);
  return oldest;
}

// Returns an empty batch, if that leaves one over.
static struct quarantine_batch *hand_in(struct quarantine_batch *batch, size_t limit) {
  struct quarantine_batch *spare = NULL;
  for (; (batch = exchange(batch, limit)); batch = NULL) {
    release_batch(batch);
    if (spare) meta_free(spare);
    spare = batch;
  }
  return spare;
}

static NOINLINE void hand_in_own(struct thread *thread, size_t limit) {
  struct quarantine_batch *batch = debug_of(thread)->batch;
  // Releasing may report, and the program's error callback may free.
  debug_of(thread)->batch = NULL;
  show_thread_bytes(thread, 0);
  if (batch && batch->end == 0) {
    meta_free(batch);
    batch = NULL;
  }
  struct quarantine_batch *spare = hand_in(batch, limit);
  if (!debug_of(thread)->batch)
    debug_of(thread)->batch = spare;
  else if (spare)
    meta_free(spare);
}

static bool push_alone(struct queue *queue, uintptr_t address, size_t bytes) {
  lock_acquire(&lock);
  struct quarantine_batch *batch = queue->oldest ? queue->newest : NULL;
  if (!batch || batch->end == BATCH_BLOCKS) {
    batch = meta_allocate(sizeof *batch);
    if (batch) append(queue, batch);
  }
  if (batch) {
    batch->blocks[batch->end++] = address;
    batch->bytes += bytes;
    queue->bytes += bytes;
  }
  show_bytes();
  lock_release(&lock);
  return batch != NULL;
}

static size_t weight_of(const struct block *block) {
  if (page_has(block->page, GUARDS_SLOTS)) return block->page->slot_size;
  return max_size(block->page->size, huge.limit / MOST_HUGE_BLOCKS);
}

static uintptr_t pop_sealed(struct queue *queue, size_t limit) {
  uintptr_t address = 0;
  struct block block;
  lock_acquire(&lock);
  struct quarantine_batch *batch = queue->oldest;
  if (batch && queue->bytes > limit) {
    address = batch->blocks[batch->first++];
    if (block_near(address, &block)) queue->bytes -= min_size(weight_of(&block), queue->bytes);
    if (batch->first == batch->end) {
      queue->oldest = batch->next;
      meta_free(batch);
    }
    if (!queue->oldest) queue->bytes = 0;
    show_bytes();
  }
  lock_release(&lock);
  return address;
}

static void trim_sealed(struct queue *queue, size_t limit) {
  for (uintptr_t address; (address = pop_sealed(queue, limit));) release_block(address);
}

static NOINLINE void add_sealed(const struct block *block) {
  struct queue *queue = page_has(block->page, GUARDS_SLOTS) ? &guarded : &huge;
  size_t weight = weight_of(block);
  store_release(&block->page->states[block->number], SLOT_QUARANTINED);
  if (queue == &guarded)
    guarded_seal(block);
  else if (weight <= queue->limit)
    huge_seal(block);
  if (weight > queue->limit || !push_alone(queue, block->room_start, weight))
    release_block(block->room_start);
  trim_sealed(queue, queue->limit);
}

static NOINLINE struct quarantine_batch *first_batch(struct thread *thread) {
  return thread ? debug_of(thread)->batch = meta_allocate(sizeof(struct quarantine_batch)) : NULL;
}

static NOINLINE void add_alone(uintptr_t address, size_t bytes) {
  if (!push_alone(&poisoned, address, bytes)) release_block(address);
}

ALWAYS_INLINE void add_poisoned(struct thread *thread, uintptr_t entry, size_t bytes) {
  struct quarantine_batch *batch = likely(thread) ? debug_of(thread)->batch : NULL;
  if (unlikely(!batch) && !(batch = first_batch(thread))) {
    add_alone(entry & ENTRY_ADDRESS_MASK, bytes);
    return;
  }
  ASSERT(batch->end < BATCH_BLOCKS);
  batch->blocks[batch->end++] = entry;
  batch->bytes += bytes;
  if (unlikely(batch->end == BATCH_BLOCKS || batch->bytes >= batch_limit))
    hand_in_own(thread, poisoned.limit);
  else
    show_thread_bytes(thread, batch->bytes);
}

void quarantine_add_small(struct thread *thread, struct small_slot slot) {
  add_poisoned(thread, slot.start | (slot.size + 1) << ENTRY_SIZE_SHIFT,
               LEAST_FRONT_CANARY + slot.room);
}

void quarantine_add(struct thread *thread, const struct block *block) {
  if (unlikely(block_gets_sealed(block))) {
    add_sealed(block);
    return;
  }
  fill_block(block->start, POISON_BYTE, block->size);
  // Release pairs with block_in_slot, in a walk.
  store_release(&block->page->states[block->number], SLOT_QUARANTINED);
  add_poisoned(thread, block->room_start, room_of(block));
}

bool quarantine_flush(struct thread *thread) {
  lock_acquire(&lock);
  bool held = poisoned.oldest || guarded.oldest || huge.oldest;
  lock_release(&lock);
  if (thread) {
    held = held || (debug_of(thread)->batch && debug_of(thread)->batch->end > 0);
    hand_in_own(thread, 0);
  }
  trim_sealed(&guarded, 0);
  trim_sealed(&huge, 0);
  return held;
}

void quarantine_leave(struct thread *thread) {
  struct quarantine_batch *batch = debug_of(thread)->batch;
  if (!batch || batch->end == 0) return;
  // Its blocks join the newest batch if they fit, or many short threads would each leave one.
  for (uint32_t i = 0; i < batch->end; i++) {
    struct block block;
    if (block_near(batch->blocks[i] & ENTRY_ADDRESS_MASK, &block))
      add_alone(block.room_start, room_of(&block));
  }
  batch->bytes = batch->end = 0;
  hand_in_own(thread, poisoned.limit);
}

void quarantine_follow_limit(void) {
  size_t address_space = options.quarantine ? os_address_space_limit() / SHARE_OF_ADDRESS_LIMIT : 0;
  // The weight of a block depends on the limit.
  trim_sealed(&huge, 0);
  guarded.limit = min_size(max_size(GUARDED_ADDRESS_SPACE, options.quarantine), address_space);
  huge.limit = min_size(max_size(HUGE_ADDRESS_SPACE, options.quarantine), address_space);
  trim_sealed(&guarded, guarded.limit);
}

void quarantine_init(void) {
  quarantine_follow_limit();
  poisoned.limit = options.quarantine;
  batch_limit = min_size(MOST_BATCH_BYTES, options.quarantine / BATCHES_AT_LEAST);
}

void quarantine_across_fork(enum fork_stage stage) { lock_across_fork(&lock, stage); }

void quarantine_republish(void) {
  show_bytes();
  struct thread *thread = this_thread.state;
  if (thread && debug_of(thread)->batch) show_thread_bytes(thread, debug_of(thread)->batch->bytes);
}
