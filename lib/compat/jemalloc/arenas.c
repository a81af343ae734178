#include "compat/jemalloc/arenas.h"

#include "base/hooks.h"
#include "base/os/os.h"
#include "core/memory/purge.h"
#include "engine/dispatch.h"

#include <errno.h>
#include <string.h>

enum { MOST_ARENAS = 4095, MOST_CACHES = 4093 };

// Arenas and caches are only numbers, which a program must be able to tell apart.
static bool arena_in_use[MOST_ARENAS], cache_in_use[MOST_CACHES];
static uint32_t highest_arena;
LEAK_ROOT static uint64_t arena_hooks[MOST_ARENAS];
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

int je_create_arena(struct exchange *exchange) {
  if (!claim_number(arena_in_use, 1, MOST_ARENAS, &exchange->answer)) return EAGAIN;
  uint32_t highest = load_relaxed(&highest_arena), created = (uint32_t)exchange->answer;
  while (highest < created && !compare_and_swap(&highest_arena, &highest, created)) continue;
  store_relaxed(&arena_hooks[created], exchange->given);
  for (size_t kind = 0; kind < DECAY_KINDS; kind++)
    store_relaxed(&decays[created][kind], load_relaxed(&decays[ALL_ARENAS][kind]));
  return 0;
}

int je_reset_arena(struct exchange *exchange) {
  return exchange->index > 0 && arena_exists(exchange->index) ? 0 : EFAULT;
}

int je_destroy_arena(struct exchange *exchange) {
  if (je_reset_arena(exchange) != 0 || exchange->index == thread_arena) return EFAULT;
  store_relaxed(&arena_in_use[exchange->index], false);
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

// Programs copy the table that they read, to wrap its functions. None is ever called.
int je_keep_hooks(struct exchange *exchange) {
  enum { HOOKS = 9 };
  static const uintptr_t no_hooks[HOOKS];
  if (!arena_exists(exchange->index)) return EFAULT;
  uint64_t *hooks = &arena_hooks[exchange->index];
  exchange->answer = load_relaxed(hooks) ? load_relaxed(hooks) : (uintptr_t)no_hooks;
  if (exchange->writes) store_relaxed(hooks, exchange->given);
  return 0;
}

// sbrk is never used, whatever is asked for.
int je_choose_dss(struct exchange *exchange) {
  const char *given = (const char *)exchange->given;
  bool known =
      !exchange->writes || (given && (name_is(given, "disabled") || name_is(given, "primary") ||
                                      name_is(given, "secondary")));
  return known ? 0 : EINVAL;
}
