#include "engine/shared_heaps.h"

#include "base/meta.h"
#include "core/heap/first_class.h"
#include "core/heap/housekeeping.h"
#include "debug/profile.h"
#include "debug/thread.h"

#include <errno.h>

enum { MOST_SHARED_HEAPS = 1 << 18, RETIRED_BEFORE_REUSE = 256 };

// An id is this bit, a serial number, the index in the table and the number of the part.
#define SHARED_ID (UINT64_C(1) << 63)

struct keeper {
  CACHE_ALIGNED struct lock lock;
  const struct context *holder;
  size_t depth;         // an error hook may come back in
  struct thread *state; // NULL until it is needed
};

static struct keeper keepers[KEEPER_COUNT];

// Written under the first keeper's lock.
static struct shared_heap *table;
static size_t issued;
static struct {
  struct shared_heap *oldest, *newest;
  size_t count;
} retired;

// Its holder allocates and reports, so it does not count among the locks that are held.
static void become_holder(struct keeper *keeper) {
  store_relaxed(&keeper->holder, &this_thread);
  count_locks(-1);
  keeper->depth = 1;
}

static void take(struct keeper *keeper) {
  if (load_relaxed(&keeper->holder) == &this_thread) {
    keeper->depth++;
    return;
  }
  lock_acquire(&keeper->lock);
  become_holder(keeper);
}

static bool try_take(struct keeper *keeper) {
  if (lock_is_held(&keeper->lock) || !lock_try(&keeper->lock)) return false;
  become_holder(keeper);
  return true;
}

static void give_back(struct keeper *keeper) {
  if (--keeper->depth > 0) return;
  count_locks(1);
  store_relaxed(&keeper->holder, NULL);
  lock_release(&keeper->lock);
}

struct shared_heap *shared_heap_at(const void *address) {
  // Acquire pairs with the store in unused_entry, which comes after the table is there.
  size_t count = load_acquire(&issued);
  uintptr_t offset = (uintptr_t)address - (uintptr_t)load_relaxed(&table);
  return offset < count * sizeof *table && offset % sizeof *table == 0 ? (void *)address : NULL;
}

struct shared_heap *shared_heap_with_part(uint64_t id) {
  if (!(id & SHARED_ID)) return NULL;
  struct shared_heap *shared = &table[id / KEEPER_COUNT % MOST_SHARED_HEAPS];
  return load_relaxed(&shared->id) == id - id % KEEPER_COUNT ? shared : NULL;
}

struct shared_heap *shared_heap_after(const struct shared_heap *previous) {
  for (size_t count = load_acquire(&issued), i = previous ? (size_t)(previous - table) + 1 : 0;
       i < count; i++)
    if (shared_heap_is_alive(&table[i])) return &table[i];
  return NULL;
}

static struct shared_heap *unused_entry(void) {
  if (!table) store_relaxed(&table, meta_map_table(MOST_SHARED_HEAPS * sizeof *table));
  if (table && retired.count < RETIRED_BEFORE_REUSE && issued < MOST_SHARED_HEAPS) {
    store_release(&issued, issued + 1);
    return &table[issued - 1];
  }
  if (retired.count == 0) return NULL;
  struct shared_heap *shared = retired.oldest;
  retired.oldest = shared->next_retired;
  retired.count--;
  return shared;
}

struct shared_heap *shared_heap_create(struct arena *arena, uintptr_t group) {
  static uint64_t serial;
  take(keepers);
  struct shared_heap *shared = unused_entry();
  if (shared) {
    shared->arena = arena;
    store_relaxed(&shared->group, group);
    uint64_t number = ++serial * MOST_SHARED_HEAPS + (size_t)(shared - table);
    store_relaxed(&shared->id, SHARED_ID | number * KEEPER_COUNT);
  }
  give_back(keepers);
  return shared;
}

static struct thread *state_of(struct keeper *keeper) {
  struct debug_thread *whole = keeper->state ? NULL : meta_allocate(sizeof *whole);
  if (whole) {
    thread_init(&whole->core);
    profile_begin(&whole->core);
    whole->core.is_keeper = true;
    store_relaxed(&keeper->state, &whole->core);
  }
  return keeper->state;
}

static struct heap *part_of(struct shared_heap *shared, size_t number) {
  if (shared->parts[number]) return shared->parts[number];
  struct thread *state = state_of(&keepers[number]);
  struct heap *part = state ? first_class_create(state, shared->arena) : NULL;
  if (part) store_relaxed(&part->id, load_relaxed(&shared->id) + number);
  return shared->parts[number] = part;
}

// Gives the keeper back. `part` is NULL if there was no memory for it.
static void *use_kept(struct keeper *keeper, struct heap *part, heap_user *use, void *context) {
  struct thread *thread = this_thread.state;
  void *result = NULL;
  bool has_beaten = false;
  if (likely(part)) {
    uint64_t beats = part->thread->beats;
    part->thread->tid = thread->tid;
    // The hook may take the program's locks, so it waits for the thread's own beat.
    uint32_t outer = context_enter(IN_DEFERRED_FREE_HOOK);
    result = use(part, context);
    context_leave(outer);
    has_beaten = keeper->state->beats != beats;
  } else {
    errno = ENOMEM;
  }
  give_back(keeper);
  if (has_beaten) housekeeping_beat(thread);
  return result;
}

void *shared_heap_use(struct shared_heap *shared, heap_user *use, void *context) {
  struct thread *thread = this_thread.state;
  // An arena may have room for few segments.
  size_t number = shared->arena ? 0 : thread->tid % KEEPER_COUNT;
  take(&keepers[number]);
  if (likely(shared_heap_is_alive(shared)))
    return use_kept(&keepers[number], part_of(shared, number), use, context);
  give_back(&keepers[number]);
  return use(&thread->heap, context);
}

void *common_heap_use(heap_user *use, void *context) {
  for (struct keeper *keeper = keepers; keeper < keepers + KEEPER_COUNT; keeper++) {
    if (!try_take(keeper)) continue;
    struct thread *state = state_of(keeper);
    return use_kept(keeper, state ? &state->heap : NULL, use, context);
  }
  return use(&this_thread.state->heap, context);
}

void shared_heaps_visit(void) {
  for (struct keeper *keeper = keepers; keeper < keepers + KEEPER_COUNT; keeper++) {
    if (!load_relaxed(&keeper->state) || !try_take(keeper)) continue;
    uint32_t outer = context_enter(IN_DEFERRED_FREE_HOOK);
    housekeeping_beat(keeper->state);
    context_leave(outer);
    give_back(keeper);
  }
}

void shared_heap_empty(struct shared_heap *shared, bool for_good,
                       void (*end)(struct heap *part, const char *function), const char *function) {
  if (for_good && __atomic_exchange_n(&shared->id, 0, __ATOMIC_RELAXED) == 0) return;
  for (size_t number = 0; number < KEEPER_COUNT; number++) {
    take(&keepers[number]);
    struct heap *part = shared->parts[number];
    shared->parts[number] = NULL;
    if (part) {
      end(part, function);
      heap_collect(&keepers[number].state->heap);
    }
    give_back(&keepers[number]);
  }
  if (!for_good) return;
  take(keepers);
  *(retired.count++ ? &retired.newest->next_retired : &retired.oldest) = shared;
  retired.newest = shared;
  give_back(keepers);
}

void shared_heaps_collect(bool force) {
  uint32_t outer = context_enter(IN_DEFERRED_FREE_HOOK);
  for (struct keeper *keeper = keepers; keeper < keepers + KEEPER_COUNT; keeper++) {
    if (!load_relaxed(&keeper->state)) continue;
    take(keeper);
    housekeeping_collect(keeper->state, false);
    for (struct segment_pool *pool = keeper->state->pools; force && pool; pool = pool->next)
      pool_release_spare(pool);
    give_back(keeper);
  }
  context_leave(outer);
}

void shared_heaps_across_fork(enum fork_stage stage) {
  for (struct keeper *keeper = keepers; keeper < keepers + KEEPER_COUNT; keeper++) {
    if (stage == FORK_CHILD && keeper->state) thread_restart(keeper->state);
    if (!this_thread.fork.is_alone) (stage == FORK_PREPARE ? take : give_back)(keeper);
  }
}
