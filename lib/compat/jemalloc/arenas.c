#include "compat/jemalloc/arenas.h"

#include "base/hooks.h"
#include "base/os/os.h"
#include "core/memory/purge.h"
#include "engine/heaps.h"

#include <errno.h>
#include <string.h>

enum { MOST_ARENAS = 4095, MOST_CACHES = 4093, EXTENT_HOOKS = 9 };

// Caches are only numbers, which a program must be able to tell apart.
static bool arena_in_use[MOST_ARENAS], cache_in_use[MOST_CACHES];
// Arena 0 has none: it stands for each thread's own.
static struct hw_heap *arena_heaps[MOST_ARENAS];
static uint32_t highest_arena;
// Programs copy the table that they read, to wrap its functions.
static const uintptr_t no_hooks[EXTENT_HOOKS];
// Less their defaults. The entry for ALL_ARENAS is what new arenas get.
static uint64_t decays[ALL_ARENAS + 1][DECAY_KINDS];
static THREAD_LOCAL uint16_t thread_arena;
static THREAD_LOCAL bool cache_is_off;

size_t je_arena_count(void) { return load_relaxed(&highest_arena) + 1; }
static bool arena_exists(size_t index) {
  return index == 0 || (index < MOST_ARENAS && load_relaxed(&arena_in_use[index]));
}

static bool claim_number(bool *in_use, size_t first, size_t count, uint64_t *number) {
  for (*number = first; *number < count; ++*number)
    if (!__atomic_exchange_n(&in_use[*number], true, __ATOMIC_RELAXED)) return true;
  return false;
}

static struct hw_heap *heap_of_arena(size_t index) {
  // Acquire pairs with the store in je_create_arena.
  return index < MOST_ARENAS ? load_acquire(&arena_heaps[index]) : NULL;
}

struct heap *je_arena_heap(size_t index, const char *function) {
  if (index == 0 && !heap_as_shared(this_thread.default_heap)) return NULL;
  return heaps_resolve(heap_of_arena(index), function);
}

static bool accepts_hooks(const struct exchange *exchange) {
  static bool said;
  if (!exchange->writes || exchange->given == (uintptr_t)no_hooks) return true;
  if (!__atomic_exchange_n(&said, true, __ATOMIC_RELAXED))
    warn("WARNING: mallctl refuses extent hooks, since Heapward would not call them");
  return false;
}

int je_create_arena(struct exchange *exchange) {
  if (!accepts_hooks(exchange) || !claim_number(arena_in_use, 1, MOST_ARENAS, &exchange->answer))
    return EAGAIN;
  uint32_t highest = load_relaxed(&highest_arena), created = (uint32_t)exchange->answer;
  struct hw_heap *heap = heaps_create_shared(NULL, created);
  if (!heap) {
    store_relaxed(&arena_in_use[created], false);
    return EAGAIN;
  }
  while (highest < created && !compare_and_swap(&highest_arena, &highest, created)) continue;
  store_release(&arena_heaps[created], heap);
  for (size_t kind = 0; kind < DECAY_KINDS; kind++)
    store_relaxed(&decays[created][kind], load_relaxed(&decays[ALL_ARENAS][kind]));
  return 0;
}

int je_reset_arena(struct exchange *exchange) {
  struct hw_heap *heap = heap_of_arena(exchange->index);
  if (heap) heaps_reset(heap, "mallctl");
  return heap ? 0 : EFAULT;
}

int je_destroy_arena(struct exchange *exchange) {
  struct hw_heap *heap = heap_of_arena(exchange->index);
  if (!heap || exchange->index == thread_arena ||
      !compare_and_swap(&arena_heaps[exchange->index], &heap, NULL))
    return EFAULT;
  heaps_destroy(heap, "mallctl");
  store_relaxed(&arena_in_use[exchange->index], false);
  return 0;
}

int je_find_arena(struct exchange *exchange) {
  struct block block;
  if (!exchange->writes || !heaps_find_block((const void *)exchange->given, &block)) return EINVAL;
  struct hw_heap *heap = heaps_shared_holder(&block);
  uintptr_t index = heap ? shared_heap_at(heap)->group : 0;
  exchange->answer = heap_of_arena(index) == heap ? index : 0;
  return 0;
}

int je_count_arenas(struct exchange *exchange) {
  exchange->answer = je_arena_count();
  return 0;
}

int je_is_initialized(struct exchange *exchange) {
  exchange->answer = exchange->index == ALL_ARENAS || arena_exists(exchange->index);
  return 0;
}

int je_choose_arena(struct exchange *exchange) {
  exchange->answer = thread_arena;
  if (!exchange->writes) return 0;
  if (exchange->given >= je_arena_count()) return EFAULT;
  if (!heaps_set_default(heap_of_arena(exchange->given), "mallctl")) return EAGAIN;
  thread_arena = (uint16_t)exchange->given;
  return 0;
}

int je_create_cache(struct exchange *exchange) {
  return claim_number(cache_in_use, 0, MOST_CACHES, &exchange->answer) ? 0 : EFAULT;
}

int je_flush_cache(struct exchange *exchange) {
  if (!exchange->writes) return EINVAL;
  return exchange->given < MOST_CACHES ? 0 : EFAULT;
}

int je_destroy_cache(struct exchange *exchange) {
  int error = je_flush_cache(exchange);
  if (!error) store_relaxed(&cache_in_use[exchange->given], false);
  return error;
}

int je_switch_cache(struct exchange *exchange) {
  exchange->answer = !cache_is_off;
  if (exchange->writes) cache_is_off = !exchange->given;
  return 0;
}

int je_collect(struct exchange *exchange) {
  (void)exchange;
  collect_heaps(false);
  purge_if_due(os_milliseconds());
  return 0;
}

int je_purge(struct exchange *exchange) {
  (void)exchange;
  collect_heaps(true);
  return 0;
}

int je_keep_decay(struct exchange *exchange) {
  uint64_t kind = exchange->control->value;
  bool of_arena = strchr(exchange->control->name, '#') != NULL;
  if (of_arena && !arena_exists(exchange->index)) return EFAULT;
  if (exchange->writes && (int64_t)exchange->given < -1) return EFAULT;
  if (of_arena && exchange->writes && exchange->given == 0) je_purge(exchange);
  uint64_t *change = &decays[of_arena ? exchange->index : ALL_ARENAS][kind];
  uint64_t initial = kind == DECAY_DIRTY ? options.purge_delay : 0;
  exchange->answer = initial + load_relaxed(change);
  if (exchange->writes) store_relaxed(change, exchange->given - initial);
  return 0;
}

int je_choose_hooks(struct exchange *exchange) {
  exchange->answer = (uintptr_t)no_hooks;
  return arena_exists(exchange->index) && accepts_hooks(exchange) ? 0 : EFAULT;
}

// sbrk is never used. These are the answers of a jemalloc that cannot use it.
int je_choose_dss(struct exchange *exchange) {
  const char *given = exchange->writes ? (const char *)exchange->given : "disabled";
  if (given && name_is(given, "disabled")) return 0;
  return given && (name_is(given, "primary") || name_is(given, "secondary")) ? EFAULT : EINVAL;
}
