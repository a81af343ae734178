#include "debug/quarantine.h"

#include "base/meta.h"
#include "base/os/guard.h"
#include "base/os/os.h"
#include "base/side_stack.h"
#include "core/heap/release.h"
#include "core/heap/single.h"
#include "debug/guarded.h"
#include "debug/novelty.h"
#include "debug/policy.h"
#include "stats/region.h"

// Inaccessible blocks hold only address space, page tables and, if huge, two mappings each.
#define GUARDED_ADDRESS_SPACE (1 * GiB)
#define SECURE_ADDRESS_SPACE (32 * MiB)
#define HUGE_ADDRESS_SPACE (4 * GiB)
#define MOST_BATCH_BYTES (64 * KiB)
enum {
  MOST_BIG_BLOCKS = 256,
  MOST_HOLLOW_BLOCKS = 8,
  SHARE_OF_ADDRESS_LIMIT = 16,
  BATCHES_AT_LEAST = 16,
  PREFETCH_DISTANCE = 8,
};

struct queue {
  struct quarantine_batch *oldest, *newest;
  size_t bytes, limit;
};

size_t quarantine_batch_limit;
static struct lock lock;
static struct queue poisoned; // slots, whose poison is checked when they are used again
static struct queue guarded;  // slots
static struct queue warm;     // single blocks that keep their memory, sealed or poisoned
static struct queue purged;   // huge blocks
// For `guarded` and `purged`: as much again may be kept for the stacks. Only the counts are used.
static struct queue kept_guarded, kept_purged;
static stack_id highest_keeper;

static struct page *page_of(uintptr_t entry) { return (struct page *)(entry >> 16); }
static struct block block_of(uintptr_t entry) {
  return block_in_slot(page_of(entry), (uint16_t)entry);
}

static NOINLINE void release_block(uintptr_t entry) {
  struct block block = block_of(entry);
  ASSERT(tag_of(block.state) == SLOT_QUARANTINED);
  if (page_has(block.page, HOLDS_ONE_BLOCK)) {
    if (!block_is_sealed(&block) && unlikely(!freed_block_is_intact(&block)))
      blame_damage(&block, "the quarantine");
    if (!single_unseal(&block)) return;
  }
  block_recycle(&block);
}

// These blocks were freed long ago, so their states are not in the cache. They are not touched.
static void release_batch(struct quarantine_batch *batch) {
  for (size_t i = 0, count = batch->end; i < count; i++) {
    uintptr_t entry = batch->blocks[i],
              ahead = batch->blocks[min_size(i + PREFETCH_DISTANCE, count - 1)];
    __builtin_prefetch(&page_of(ahead)->cells[(uint16_t)ahead], 1);
    struct page *page = page_of(entry);
    if (page->kind != PAGE_RECORDED) __builtin_unreachable();
    if (unlikely(!page_is_ours(page)))
      slot_recycle_remotely(page, (uint16_t)entry);
    else if (unlikely(free_list_push_local(page, (uint16_t)entry)))
      heap_wake(page);
  }
  batch->bytes = batch->end = 0;
}

static void append(struct queue *queue, struct quarantine_batch *batch) {
  batch->next = NULL;
  *(queue->oldest ? &queue->newest->next : &queue->oldest) = batch;
  queue->newest = batch;
}

// What is inaccessible and holds no memory is left out.
static void show_bytes(void) {
  store_relaxed(&region_process->quarantined_bytes, poisoned.bytes + warm.bytes);
}

static void show_thread_bytes(const struct thread *thread, size_t bytes) {
  if (thread->shown) store_relaxed(&thread->shown->quarantined_bytes, bytes);
}

// `poisoned` and `warm` share one limit, of which each may count on half. The lock is held.
static size_t share_of(const struct queue *queue, size_t limit) {
  size_t others = queue == &poisoned ? warm.bytes : queue == &warm ? poisoned.bytes : 0;
  return limit - min_size(others, limit / 2);
}

// Adds `batch`, if any, and returns the oldest one if all of them come to more than `limit`.
static struct quarantine_batch *exchange(struct quarantine_batch *batch, size_t limit, bool *more) {
  lock_acquire(&lock);
  if (batch) {
    append(&poisoned, batch);
    poisoned.bytes += batch->bytes;
  }
  limit = share_of(&poisoned, limit);
  struct quarantine_batch *oldest = poisoned.bytes > limit ? poisoned.oldest : NULL;
  if (oldest) {
    ASSERT(poisoned.bytes >= oldest->bytes);
    poisoned.oldest = oldest->next;
    poisoned.bytes -= oldest->bytes;
  }
  *more = poisoned.bytes > limit;
  show_bytes();
  lock_release(&lock);
  return oldest;
}

static void hand_in(struct thread *thread, size_t limit) {
  struct quarantine_batch **own = &debug_of(thread)->batch, *batch = *own;
  // Releasing may report, and the program's error callback may free.
  *own = NULL;
  show_thread_bytes(thread, 0);
  if (batch && batch->end == 0) {
    meta_free(batch);
    batch = NULL;
  }
  for (bool more = true; more && (batch = exchange(batch, limit, &more)); batch = NULL) {
    release_batch(batch);
    if (*own)
      meta_free(batch);
    else
      *own = batch;
  }
}

NOINLINE void quarantine_hand_in(struct thread *thread) {
  NEEDS_STACK(quarantine_hand_in, thread);
  hand_in(thread, poisoned.limit);
}

static size_t weight_of(const struct queue *queue, uintptr_t entry) {
  const struct page *page = page_of(entry);
  if (page->slot_size) return page->slot_size;
  if (single_is_hollow(single_of(page))) return queue->limit / MOST_HOLLOW_BLOCKS;
  return max_size(page->size, queue->limit / MOST_BIG_BLOCKS);
}

static bool push(struct queue *queue, uintptr_t entry) {
  lock_acquire(&lock);
  struct quarantine_batch *batch = queue->oldest ? queue->newest : NULL;
  if (!batch || batch->end == BATCH_BLOCKS) {
    batch = meta_allocate(sizeof *batch);
    if (batch) append(queue, batch);
  }
  if (batch) {
    batch->blocks[batch->end++] = entry;
    batch->bytes += weight_of(queue, entry);
    queue->bytes += weight_of(queue, entry);
  }
  show_bytes();
  lock_release(&lock);
  return batch != NULL;
}

// Never returns `spared`.
static uintptr_t pop(struct queue *queue, size_t limit, uintptr_t spared) {
  uintptr_t entry = 0;
  lock_acquire(&lock);
  struct quarantine_batch *batch = queue->oldest;
  if (batch && queue->bytes > share_of(queue, limit) && batch->blocks[batch->first] != spared) {
    entry = batch->blocks[batch->first++];
    queue->bytes -= min_size(weight_of(queue, entry), queue->bytes);
    if (batch->first == batch->end) {
      queue->oldest = batch->next;
      meta_free(batch);
    }
    if (!queue->oldest) queue->bytes = 0;
    show_bytes();
  }
  lock_release(&lock);
  return entry;
}

static void trim(struct queue *queue, size_t limit, uintptr_t spared) {
  for (uintptr_t entry; (entry = pop(queue, limit, spared));) release_block(entry);
}

static void add_to(struct queue *queue, uintptr_t entry) {
  // However big the last block that kept its memory is, it would have kept that anyway for a while.
  bool stays = queue == &warm && queue->limit > 0 && page_of(entry)->segment->span.arena;
  if ((!stays && weight_of(queue, entry) > queue->limit) || !push(queue, entry))
    release_block(entry);
  trim(queue, queue->limit, stays ? entry : 0);
}

static struct queue *queue_of_sealed(uintptr_t entry) {
  return page_of(entry)->slot_size ? &guarded : &purged;
}

static struct queue *account_of_kept(uintptr_t entry) {
  return page_of(entry)->slot_size ? &kept_guarded : &kept_purged;
}

// Puts the block among the last few of its stack, and returns what must join a queue instead, or 0.
static uintptr_t keep_for_stack(stack_id stack, uintptr_t entry) {
  struct stack_history *history = policy_history(stack);
  struct queue *account = account_of_kept(entry);
  lock_acquire(&lock);
  uintptr_t *place = &history->kept[history->next_kept % KEPT_PER_STACK], displaced = *place;
  // Recursion makes stacks without end, and they leave half for the others.
  size_t limit = account->limit / (history->novelty == NOVELTY_CALL ? 1 : 2);
  size_t given_up =
      displaced && account_of_kept(displaced) == account ? weight_of(account, displaced) : 0;
  size_t weight = weight_of(account, entry);
  bool fits = weight <= given_up || (account->bytes + weight <= limit && guard_percent_used() < 50);
  if (fits) {
    if (displaced)
      account_of_kept(displaced)->bytes -= min_size(
          weight_of(account_of_kept(displaced), displaced), account_of_kept(displaced)->bytes);
    account->bytes += weight;
    *place = entry;
    history->next_kept++;
    if (stack > highest_keeper) highest_keeper = stack;
  }
  lock_release(&lock);
  return fits ? displaced : entry;
}

static void release_kept(void) {
  for (stack_id stack = 0; stack <= load_relaxed(&highest_keeper); stack++) {
    for (size_t i = 0; policy_history(stack) && i < KEPT_PER_STACK; i++) {
      lock_acquire(&lock);
      uintptr_t entry = policy_history(stack)->kept[i];
      if (entry) {
        struct queue *account = account_of_kept(entry);
        account->bytes -= min_size(weight_of(account, entry), account->bytes);
        policy_history(stack)->kept[i] = 0;
      }
      lock_release(&lock);
      if (entry) release_block(entry);
    }
  }
}

// Release pairs with block_in_slot, in a walk.
static void mark(const struct block *block) {
  store_release(&block->page->cells[block->number].state, SLOT_QUARANTINED);
}

static void add_sealed(const struct block *block, uintptr_t entry) {
  bool picked = block_is_widely_guarded(block);
  stack_id stack = block_allocation_stack(block);
  mark(block);
  if (picked) entry = keep_for_stack(stack, entry);
  if (entry) add_to(queue_of_sealed(entry), entry);
}

static void poison(const struct block *block) {
  size_t size = page_has(block->page, HOLDS_ONE_BLOCK) ? 2 * os_page_size : block->size;
  if (block->size >= 2 * LEAST_POISON_REACH &&
      !policy_affords_poison(block_allocation_stack(block), size))
    poison_leave_unused(block);
  poison_write(block);
}

static NOINLINE void add_unusual(const struct block *block, uintptr_t entry) {
  if (page_has(block->page, GUARDS_SLOTS)) {
    guarded_seal(block);
    add_sealed(block, entry);
    return;
  }
  // A mapping of its own holds no memory that could be used again.
  bool is_mapping = !block->page->segment->span.arena;
  bool hollow =
      is_mapping && !block_is_guarded(block) && policy_spares_mapping() && single_hollow(block);
  bool purges = page_has(block->page, HAS_NO_OWNER) && !hollow &&
                (block_is_guarded(block) || (debugging() && (!options.auto_guard || is_mapping)));
  if (purges && block->page->size <= purged.limit && single_seal(block, true)) {
    add_sealed(block, entry);
  } else if (!debugging() || purges) {
    block_recycle(block);
  } else {
    if (hollow || !warm.limit || !policy_affords_seal(block->page->size) ||
        !single_seal(block, false))
      poison(block);
    mark(block);
    add_to(&warm, entry);
  }
}

void quarantine_add(struct thread *thread, const struct block *block) {
  uintptr_t entry = quarantine_entry(block->page, block->number);
  if (unlikely(block->page->kind != PAGE_RECORDED)) {
    add_unusual(block, entry);
    return;
  }
  poison(block);
  mark(block);
  struct quarantine_batch **batch = thread && debugging() ? &debug_of(thread)->batch : NULL;
  if (batch && (*batch || (*batch = meta_allocate(sizeof **batch))))
    quarantine_add_poisoned(thread, block->page, block->number);
  else if (!debugging() || !push(&poisoned, entry))
    release_block(entry);
}

bool quarantine_flush(struct thread *thread) {
  lock_acquire(&lock);
  bool held = poisoned.oldest || guarded.oldest || warm.oldest || purged.oldest ||
              kept_guarded.bytes || kept_purged.bytes;
  lock_release(&lock);
  if (thread) {
    held = held || (debug_of(thread)->batch && debug_of(thread)->batch->end > 0);
    hand_in(thread, 0);
  }
  trim(&guarded, 0, 0);
  trim(&warm, 0, 0);
  trim(&purged, 0, 0);
  release_kept();
  return held;
}

void quarantine_leave(struct thread *thread) {
  struct quarantine_batch *batch = debug_of(thread)->batch;
  if (!batch || batch->end == 0) return;
  // Its blocks join the newest batch if they fit, or many short threads would each leave one.
  for (uint32_t i = 0; i < batch->end; i++)
    if (!push(&poisoned, batch->blocks[i])) release_block(batch->blocks[i]);
  batch->bytes = batch->end = 0;
  quarantine_hand_in(thread);
}

void quarantine_follow_limit(void) {
  size_t address_space = options.quarantine ? os_address_space_limit() / SHARE_OF_ADDRESS_LIMIT : 0;
  // The weight of a block depends on the limit.
  trim(&purged, 0, 0);
  release_kept();
  guarded.limit = min_size(debugging() ? max_size(GUARDED_ADDRESS_SPACE, options.quarantine)
                                       : SECURE_ADDRESS_SPACE,
                           address_space);
  purged.limit = min_size(max_size(HUGE_ADDRESS_SPACE, options.quarantine), address_space);
  // A slot that is kept may hold a whole page's address space.
  kept_guarded.limit = min_size(guarded.limit, address_space / SHARE_OF_ADDRESS_LIMIT);
  kept_purged.limit = min_size(4 * purged.limit, address_space / 2);
  trim(&guarded, guarded.limit, 0);
}

void quarantine_follow_threads(size_t count) {
  size_t share = options.quarantine / max_size(count, BATCHES_AT_LEAST);
  store_relaxed(&quarantine_batch_limit, min_size(MOST_BATCH_BYTES, share));
}

void quarantine_init(void) {
  quarantine_follow_limit();
  warm.limit = poisoned.limit = debugging() ? options.quarantine : 0;
}

void quarantine_across_fork(enum fork_stage stage) { lock_across_fork(&lock, stage); }

void quarantine_republish(void) {
  show_bytes();
  struct thread *thread = this_thread.state;
  if (thread && debug_of(thread)->batch) show_thread_bytes(thread, debug_of(thread)->batch->bytes);
}
