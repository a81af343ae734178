#include "compat/jemalloc/controls.h"

#include "base/options.h"
#include "base/os/os.h"
#include "base/os/proc.h"
#include "compat/jemalloc/arenas.h"
#include "compat/jemalloc/sizes.h"
#include "engine/start.h"

#include <errno.h>

enum { CACHED_SIZE = 32768, CACHED_CLASSES = 41 };

// A setting that tunes nothing here is kept for the program to read back.
static int keep(struct exchange *exchange) {
  uint64_t *setting = exchange->control->setting;
  exchange->answer = exchange->writes
                         ? __atomic_exchange_n(setting, exchange->given, __ATOMIC_RELAXED)
                         : load_relaxed(setting);
  return 0;
}

// As when jemalloc cannot start a thread.
static int stay_off(struct exchange *exchange) { return exchange->given ? EFAULT : 0; }

static int purge_delay(struct exchange *exchange) {
  exchange->answer = options.purge_delay;
  return 0;
}

static int class_size(struct exchange *exchange) {
  exchange->answer = je_class_at(exchange->control->value + exchange->index);
  return 0;
}

static int page_size(struct exchange *exchange) {
  exchange->answer = os_page_size;
  return 0;
}

static int has_stacks(struct exchange *exchange) {
  exchange->answer = debugging();
  return 0;
}

static int junk(struct exchange *exchange) {
  exchange->answer = (uintptr_t)(debugging() ? options.junk ? "true" : "free" : "false");
  return 0;
}

static int traffic_address(struct exchange *exchange) {
  this_thread.counts_traffic = true;
  context_choose_path();
  exchange->answer += (uintptr_t)&this_thread.traffic;
  return 0;
}

static int traffic_count(struct exchange *exchange) {
  traffic_address(exchange);
  exchange->answer = load_word(exchange->answer);
  return 0;
}

static int dump(struct exchange *exchange) {
  static uint32_t dumps;
  char bytes[64];
  const char *path = exchange->writes ? (const char *)exchange->given : NULL;
  if (!path) {
    struct text name = text_in(bytes, sizeof bytes);
    text_format(&name, "heapward.%%p.%u.snapshot", add_relaxed(&dumps, 1) - 1);
    path = bytes;
  }
  return library_save_snapshot(path, REGION_CAUSE_REQUEST) == 0 ? 0 : EFAULT;
}

// As in jemalloc, the figures are those of the last write to `epoch`.
enum figure {
  ALLOCATED,
  ACTIVE,
  METADATA,
  RESIDENT,
  RETAINED,
  ACTIVE_PAGES,
  DIRTY_PAGES,
  IN_SEGMENTS,
  IN_HUGE,
  FIGURE_COUNT
};
static uint64_t figures[FIGURE_COUNT];
static uint64_t epoch;

// Guards and sealed blocks lie in active pages and hold no memory, so the kernel's count of the
// whole process can be the closer bound.
static size_t most_resident(void) {
  struct resident resident = debugging() ? proc_resident() : (struct resident){0};
  return resident.bytes ? resident.bytes - resident.file_bytes : SIZE_MAX;
}

// allocated <= active <= resident
static void refresh(void) {
  struct statistics now = statistics_sample();
  size_t held = now.active_bytes + now.dirty_bytes;
  size_t resident = min_size(held + now.metadata_bytes, most_resident());
  size_t active = now.active_bytes - min_size(now.active_bytes, now.quarantined_bytes);
  active = align_up(max_size(now.live_bytes, min_size(active, resident)), os_page_size);
  const uint64_t fresh[FIGURE_COUNT] = {[ALLOCATED] = now.live_bytes,
                                        [ACTIVE] = active,
                                        [METADATA] = now.metadata_bytes,
                                        [RESIDENT] = max_size(resident, active),
                                        [RETAINED] =
                                            now.reserved_bytes - min_size(now.reserved_bytes, held),
                                        [ACTIVE_PAGES] = active / os_page_size,
                                        [DIRTY_PAGES] = now.dirty_bytes / os_page_size,
                                        [IN_SEGMENTS] = now.live_bytes - now.huge_bytes,
                                        [IN_HUGE] = now.huge_bytes};
  for (size_t i = 0; i < FIGURE_COUNT; i++) store_relaxed(&figures[i], fresh[i]);
  // Release pairs with the load in `figure`.
  __atomic_add_fetch(&epoch, 1, __ATOMIC_RELEASE);
}

static int advance(struct exchange *exchange) {
  if (exchange->writes || load_relaxed(&epoch) == 0) refresh();
  exchange->answer = load_relaxed(&epoch);
  return 0;
}

// The whole heap counts as arena 0, so that a sum over the arenas is right.
static int figure(struct exchange *exchange) {
  if (load_acquire(&epoch) == 0) refresh();
  bool whole = exchange->index == 0 || exchange->index == ALL_ARENAS;
  exchange->answer = whole ? load_relaxed(&figures[exchange->control->value]) : 0;
  return 0;
}

static uint64_t most_background_threads = 1, profiling = true;

#define FIXED(name, type, fixed)                                                                   \
  { name, TYPE_##type, MAY_READ, NULL, .value = (fixed) }
#define FIXED_TEXT(name, fixed)                                                                    \
  { name, TYPE_TEXT, MAY_READ, NULL, .text = (fixed) }
#define READING(name, type, serve, argument)                                                       \
  { name, TYPE_##type, MAY_READ, serve, .value = (argument) }
#define SETTING(name, type, serve, place)                                                          \
  { name, TYPE_##type, MAY_BOTH, serve, .setting = (place) }
#define ORDER(name, type, serve)                                                                   \
  { name, TYPE_##type, MAY_WRITE, serve, .value = 0 }
#define ACTION(name, serve)                                                                        \
  { name, TYPE_VOID, 0, serve, .value = 0 }

const struct control controls[] = {
    FIXED_TEXT("version", "5.3.0-0-heapward-" PACKAGE_VERSION),
    SETTING("epoch", WORD, advance, NULL),
    SETTING("background_thread", BOOL, stay_off, NULL),
    SETTING("max_background_threads", WORD, keep, &most_background_threads),

    FIXED("config.cache_oblivious", BOOL, true),
    FIXED("config.debug", BOOL, false),
    FIXED("config.fill", BOOL, SECURE),
    FIXED("config.lazy_lock", BOOL, false),
    FIXED_TEXT("config.malloc_conf", ""),
    FIXED("config.prof", BOOL, true),
    FIXED("config.prof_libgcc", BOOL, false),
    FIXED("config.prof_libunwind", BOOL, false),
    FIXED("config.stats", BOOL, true),
    FIXED("config.utrace", BOOL, false),
    FIXED("config.xmalloc", BOOL, false),

    FIXED("opt.abort", BOOL, false),
    FIXED("opt.abort_conf", BOOL, false),
    FIXED("opt.background_thread", BOOL, false),
    READING("opt.dirty_decay_ms", SIGNED, purge_delay, 0),
    FIXED_TEXT("opt.dss", "disabled"),
    READING("opt.junk", TEXT, junk, 0),
    FIXED("opt.lg_prof_sample", WORD, 0),
    FIXED_TEXT("opt.metadata_thp", "disabled"),
    FIXED("opt.muzzy_decay_ms", SIGNED, 0),
    FIXED("opt.narenas", UNSIGNED, 1),
    FIXED("opt.oversize_threshold", WORD, 0),
    FIXED_TEXT("opt.percpu_arena", "disabled"),
    READING("opt.prof", BOOL, has_stacks, 0),
    READING("opt.prof_active", BOOL, has_stacks, 0),
    FIXED_TEXT("opt.prof_prefix", "heapward"),
    FIXED("opt.retain", BOOL, true),
    FIXED("opt.stats_print", BOOL, false),
    FIXED("opt.tcache", BOOL, true),
    FIXED("opt.tcache_max", WORD, CACHED_SIZE),
    FIXED_TEXT("opt.thp", "default"),
    FIXED("opt.zero", BOOL, false),
    FIXED_TEXT("opt.zero_realloc", "free"),

    SETTING("thread.arena", UNSIGNED, je_choose_arena, NULL),
    READING("thread.allocated", WORD, traffic_count, offsetof(struct traffic, allocated)),
    READING("thread.allocatedp", WORD, traffic_address, offsetof(struct traffic, allocated)),
    READING("thread.deallocated", WORD, traffic_count, offsetof(struct traffic, freed)),
    READING("thread.deallocatedp", WORD, traffic_address, offsetof(struct traffic, freed)),
    ACTION("thread.idle", je_collect),
    SETTING("thread.tcache.enabled", BOOL, je_switch_cache, NULL),
    ACTION("thread.tcache.flush", je_collect),

    READING("tcache.create", UNSIGNED, je_create_cache, 0),
    ORDER("tcache.flush", UNSIGNED, je_flush_cache),
    ORDER("tcache.destroy", UNSIGNED, je_destroy_cache),

    READING("arena.#.initialized", BOOL, je_is_initialized, 0),
    ACTION("arena.#.decay", je_collect),
    ACTION("arena.#.purge", je_purge),
    ACTION("arena.#.reset", je_reset_arena),
    ACTION("arena.#.destroy", je_destroy_arena),
    {"arena.#.dss", TYPE_TEXT, MAY_BOTH, je_choose_dss, .text = "disabled"},
    {"arena.#.dirty_decay_ms", TYPE_SIGNED, MAY_BOTH, je_keep_decay, .value = DECAY_DIRTY},
    {"arena.#.muzzy_decay_ms", TYPE_SIGNED, MAY_BOTH, je_keep_decay, .value = DECAY_MUZZY},
    SETTING("arena.#.extent_hooks", WORD, je_choose_hooks, NULL),

    READING("arenas.narenas", UNSIGNED, je_count_arenas, 0),
    {"arenas.dirty_decay_ms", TYPE_SIGNED, MAY_BOTH, je_keep_decay, .value = DECAY_DIRTY},
    {"arenas.muzzy_decay_ms", TYPE_SIGNED, MAY_BOTH, je_keep_decay, .value = DECAY_MUZZY},
    FIXED("arenas.quantum", WORD, JE_QUANTUM),
    READING("arenas.page", WORD, page_size, 0),
    FIXED("arenas.tcache_max", WORD, CACHED_SIZE),
    FIXED("arenas.nbins", UNSIGNED, JE_SMALL_CLASSES),
    FIXED("arenas.nhbins", UNSIGNED, CACHED_CLASSES),
    FIXED("arenas.nlextents", UNSIGNED, JE_LARGE_CLASSES),
    READING("arenas.bin.#.size", WORD, class_size, 0),
    READING("arenas.lextent.#.size", WORD, class_size, JE_SMALL_CLASSES),
    SETTING("arenas.create", ARENA, je_create_arena, NULL),
    SETTING("arenas.lookup", ARENA, je_find_arena, NULL),

    SETTING("prof.active", BOOL, keep, &profiling),
    ORDER("prof.dump", TEXT, dump),

    READING("stats.allocated", WORD, figure, ALLOCATED),
    READING("stats.active", WORD, figure, ACTIVE),
    READING("stats.metadata", WORD, figure, METADATA),
    FIXED("stats.metadata_thp", WORD, 0),
    READING("stats.resident", WORD, figure, RESIDENT),
    READING("stats.mapped", WORD, figure, RESIDENT),
    READING("stats.retained", WORD, figure, RETAINED),
    FIXED("stats.background_thread.num_threads", WORD, 0),
    FIXED("stats.background_thread.num_runs", WORD, 0),
    FIXED("stats.background_thread.run_interval", WORD, 0),
    READING("stats.arenas.#.pactive", WORD, figure, ACTIVE_PAGES),
    READING("stats.arenas.#.pdirty", WORD, figure, DIRTY_PAGES),
    FIXED("stats.arenas.#.pmuzzy", WORD, 0),
    READING("stats.arenas.#.mapped", WORD, figure, RESIDENT),
    READING("stats.arenas.#.retained", WORD, figure, RETAINED),
    READING("stats.arenas.#.base", WORD, figure, METADATA),
    READING("stats.arenas.#.resident", WORD, figure, RESIDENT),
    READING("stats.arenas.#.small.allocated", WORD, figure, IN_SEGMENTS),
    READING("stats.arenas.#.large.allocated", WORD, figure, IN_HUGE),
};

const size_t control_count = COUNT_OF(controls);

// The number of arenas is the older way to say all of them.
bool control_has_index(const struct control *control, size_t index) {
  if (control->serve == class_size)
    return index < (control->value == 0 ? JE_SMALL_CLASSES : JE_LARGE_CLASSES);
  return index <= je_arena_count() || index == ALL_ARENAS;
}

bool control_creates(const struct control *control) {
  return control->serve == je_create_arena || control->serve == je_create_cache;
}

uint64_t control_read(const struct control *control, size_t index) {
  struct exchange exchange = {.control = control, .index = index, .answer = control->value};
  if (control->serve) control->serve(&exchange);
  return exchange.answer;
}
