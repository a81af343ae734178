#include "trace/capture.h"

#include "base/arch/arch.h"
#include "base/meta.h"
#include "base/side_stack.h"
#include "trace/extent.h"
#include "trace/modules.h"
#include "trace/stack_table.h"
#include "trace/store.h"

#include <sys/auxv.h>

enum { ADDRESS_LIMIT_PER_STACK = 4096, DEPTH_WITHOUT_CACHE = 16 };

static struct loaded_object loader;

void trace_init(void) {
  loader_find_own_library();
  if (!SECURE) return;
  loader_find(loader_base(), &loader);
  extent_init();
  store_address_limit = os_address_space_limit();
  stack_table_init(
      (uint32_t)min_size(1 << STACK_ID_BITS, store_address_limit / ADDRESS_LIMIT_PER_STACK));
  // Asks for the program's path before it can chroot or filter its system calls.
  module_at(getauxval(AT_PHDR));
}

static void unwind_uncached(const ucontext_t *context, struct frames *frames) {
  if (store_lock()) {
    unwinder_walk(context, frames);
    store_unlock();
  } else if (context) {
    uintptr_t address = context_register(context, REGISTER_IP) + 1;
    frames_add(frames, address, frame_at(address));
  }
}

// Returns whether the walk may be remembered.
static bool walk(struct walker *walker, uintptr_t record, struct frames *frames) {
  enum walk_result result = unwind_by_rules(walker, record, frames);
  if (result == WALK_NEEDS_UNWINDER) {
    frames->count = 0;
    unwind_uncached(NULL, frames);
  }
  if (!object_contains(&loader, frames->first_address)) return result == WALK_REPEATABLE;
  // This is how every dlclose is noticed, libc's own too: the loader frees a module's entry after
  // unmapping it, and allocates another before a module can take its place.
  rules_refresh();
  return false;
}

static stack_id enter(const struct frames *frames) {
  return stack_table_enter(frames->items, frames->count, frames->has_new_address);
}

static COLD void walk_without_cache(uintptr_t record, uintptr_t sp, stack_id *stack) {
  uint64_t items[DEPTH_WITHOUT_CACHE];
  uint32_t capacity = (uint32_t)min_size(options.stack_depth, DEPTH_WITHOUT_CACHE);
  struct frames frames = {.items = items, .capacity = capacity, .from_sp = sp};
  walk(NULL, record, &frames);
  *stack = enter(&frames);
}

// NULL when out of memory.
static struct stack_cache *usable_cache(struct stack_cache **place) {
  struct stack_cache *cache = *place ? *place : meta_allocate(sizeof *cache);
  uint64_t epoch = load_relaxed(&rules_epoch);
  if (!cache || (*place && cache->epoch == epoch)) return cache;
  cache->epoch = epoch;
  if (recent_reset(&cache->recent)) return *place = cache;
  meta_free(cache); // only a new one can fail
  return NULL;
}

NOINLINE struct sighting *stack_sight_slowly(struct stack_cache **place, uintptr_t record,
                                             uintptr_t sp, struct sighting *spare) {
  NEEDS_STACK_FOR(struct sighting *, stack_sight_slowly, place, record, sp, spare);
  *spare = (struct sighting){0};
  struct stack_cache *cache = place ? usable_cache(place) : NULL;
  if (!cache) {
    walk_without_cache(record, sp, &spare->stack);
    return spare;
  }
  struct parting parting;
  recent_find(&cache->recent, record, &parting);
  struct frames frames = {
      .items = cache->walker.frames, .capacity = options.stack_depth, .from_sp = sp};
  bool repeatable = walk(&cache->walker, record, &frames);
  spare->stack = enter(&frames);
  if (!repeatable || !(spare->stack || stack_table_is_crowded())) return spare;
  struct branch *branch = recent_add(&cache->recent, parting, &cache->walker, spare->stack);
  return branch ? &branch->sighting : spare;
}

NOINLINE stack_id stack_capture(struct stack_cache **cache) {
  struct sighting spare;
  return stack_sight(cache, &spare)->stack;
}

NOINLINE uint32_t stack_look_past(struct stack_cache **place, bool (*goes_past)(uint64_t frame),
                                  uint64_t *last) {
  struct stack_cache *cache = usable_cache(place);
  if (!cache) return 0;
  struct frames frames = {.items = cache->walker.frames,
                          .capacity = options.stack_depth,
                          .from_sp = (uintptr_t)__builtin_dwarf_cfa(),
                          .goes_past = goes_past};
  walk(&cache->walker, (uintptr_t)__builtin_frame_address(0), &frames);
  if (frames.count > 0) *last = frames.items[frames.count - 1];
  return frames.count;
}

NOINLINE uint32_t stack_unwind(const ucontext_t *context, uint64_t *items, uint32_t capacity) {
  if (capacity == 0) return 0;
  rules_refresh();
  struct frames frames = {.items = items,
                          .capacity = capacity,
                          .from_sp = context ? 0 : (uintptr_t)__builtin_dwarf_cfa()};
  unwind_uncached(context, &frames);
  return frames.count;
}
