// A capture asks, in this order: the thread's recent walks, the cached rules, libunwind.
#include "trace/stack.h"

#include "base/arch/arch.h"
#include "base/meta.h"
#include "base/os/os.h"
#include "trace/modules.h"
#include "trace/recent.h"
#include "trace/rules.h"
#include "trace/spare_unwinder.h"
#include "trace/stack_table.h"
#include "trace/store.h"

#include <errno.h>
#include <gnu/libc-version.h>
#include <sys/auxv.h>

enum {
  MOST_STACKS = 1 << 20,
  ADDRESS_LIMIT_PER_STACK = 4096,
  // Past this many, loading libunwind ahead of our constructor is worth its small risk.
  EARLY_CAPTURES = 256,
};

// No value of rules_epoch.
#define EPOCH_IN_USE UINT64_MAX

struct stack_cache {
  // The rules_epoch of `recent`. EPOCH_IN_USE keeps a signal handler's capture out.
  uint64_t epoch;
  struct recent recent;
  struct walker walker;
};

static struct loaded_object loader, c_library;

void trace_init(void) {
  loader_find_own_library();
  if (!debugging()) return;
  loader_find(loader_base(), &loader);
  loader_find((uintptr_t)gnu_get_libc_version(), &c_library);
  store_address_limit = os_address_space_limit();
  stack_table_init((uint32_t)min_size(MOST_STACKS, store_address_limit / ADDRESS_LIMIT_PER_STACK));
}

static void load_keeping_errno(void) {
  int saved = errno;
  unwinder_load();
  errno = saved;
}

void trace_load_unwinder(void) {
  if (!debugging()) return;
  load_keeping_errno();
  // Asks for the program's path before it can chroot or filter its system calls.
  module_at(getauxval(AT_PHDR));
}

static void set_epoch(struct stack_cache *cache, uint64_t epoch) {
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
  store_relaxed(&cache->epoch, epoch);
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
}

static void unwind_uncached(const ucontext_t *context, struct frames *frames) {
  if (unwinder_state() == UNWINDER_READY && store_lock()) {
    unwinder_walk(context, frames);
    store_unlock();
  } else if (context) {
    uintptr_t address = context_register(context, REGISTER_IP) + 1;
    frames_add(frames, address, frame_at(address));
  } else {
    spare_unwinder_walk(frames);
  }
}

// Other libraries' constructors run before ours, and some allocate a great deal.
static void note_early_capture(uintptr_t caller) {
  static uint32_t count;
  // The loader and libc may be in the middle of something that dlopen would disturb.
  if (add_relaxed(&count, 1) > EARLY_CAPTURES && !object_contains(&loader, caller) &&
      !object_contains(&c_library, caller))
    load_keeping_errno();
}

// `cache` is NULL or in use by the caller; then its search ended at `parting`.
static NOINLINE stack_id capture_by_walking(struct stack_cache *cache, uintptr_t record,
                                            uintptr_t sp, struct parting parting) {
  uint64_t items[MAX_STACK_DEPTH];
  struct frames frames = {.items = items, .capacity = options.stack_depth, .from_sp = sp};
  enum unwinder_state state = unwinder_state();
  enum walk_result result = WALK_NEEDS_UNWINDER;
  if (state == UNWINDER_READY)
    result = unwind_by_rules(cache ? &cache->walker : NULL, record, &frames);
  if (result == WALK_NEEDS_UNWINDER) {
    frames.count = 0;
    // The spare unwinder is safe anywhere only for as long as it is in our own frames.
    if (state == UNWINDER_MISSING) frames.capacity = 1;
    unwind_uncached(NULL, &frames);
  }
  stack_id stack = stack_table_enter(items, frames.count);

  // This is how every dlclose is noticed, libc's own too: the loader frees a module's entry after
  // unmapping it, and before another can take its place. So its calls are never remembered.
  if (object_contains(&loader, frames.first_address))
    rules_refresh();
  else if (cache && result == WALK_REPEATABLE && (stack || stack_table_is_full()))
    recent_add(&cache->recent, parting, &cache->walker, stack);
  if (state == UNWINDER_NOT_LOADED) note_early_capture(frames.first_address);
  return stack;
}

static COLD stack_id capture_without_history(struct stack_cache **place, uintptr_t record,
                                             uintptr_t sp) {
  struct parting trunk = {.origin = record};
  struct stack_cache *cache = place ? *place : NULL;
  if (cache ? cache->epoch == EPOCH_IN_USE : !place || !(cache = meta_allocate(sizeof *cache)))
    return capture_by_walking(NULL, record, sp, trunk);

  uint64_t epoch = load_relaxed(&rules_epoch);
  set_epoch(cache, EPOCH_IN_USE);
  if (!recent_reset(&cache->recent)) {
    meta_free(cache); // only a new one can fail
    return capture_by_walking(NULL, record, sp, trunk);
  }
  *place = cache;
  stack_id stack = capture_by_walking(cache, record, sp, trunk);
  set_epoch(cache, epoch);
  return stack;
}

// Asking for its address gives this function a frame record, which must outlive the walk.
NOINLINE stack_id stack_capture(struct stack_cache **place) {
  uintptr_t record = (uintptr_t)__builtin_frame_address(0);
  uintptr_t sp = (uintptr_t)__builtin_dwarf_cfa();
  uint64_t epoch = load_relaxed(&rules_epoch);
  struct stack_cache *cache = place ? *place : NULL;
  stack_id stack;
  if (likely(cache && cache->epoch == epoch)) {
    set_epoch(cache, EPOCH_IN_USE);
    struct parting parting;
    const struct branch *branch = recent_find(&cache->recent, record, &parting);
    stack = likely(branch) ? branch->stack : capture_by_walking(cache, record, sp, parting);
    set_epoch(cache, epoch);
  } else {
    stack = capture_without_history(place, record, sp);
    __asm__ volatile(""); // no tail call
  }
  return stack;
}

NOINLINE uint32_t stack_unwind(const ucontext_t *context, uint64_t *items, uint32_t capacity) {
  if (capacity == 0) return 0;
  load_keeping_errno();
  rules_refresh();
  struct frames frames = {.items = items,
                          .capacity = capacity,
                          .from_sp = context ? 0 : (uintptr_t)__builtin_dwarf_cfa()};
  unwind_uncached(context, &frames);
  return frames.count;
}
