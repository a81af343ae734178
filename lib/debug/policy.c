#include "debug/policy.h"

#include "base/os/guard.h"
#include "base/sparse_table.h"
#include "core/memory/footprint.h"
#include "debug/budget.h"
#include "debug/guarded.h"
#include "debug/novelty.h"
#include "debug/script_parts.h"
#include "trace/callers.h"
#include "trace/modules.h"

// In nanoseconds, measured on a virtual machine.
enum {
  MARKER_COST = 4000,
  MAPPING_COST = 9000,
  HUGE_COST = 25000,
  PAGE_COST = 1500,
  SHOOTDOWN_COST = 36000, // of making the other threads wait, and forget a page
  SEAL_COST = 8000,
  SEALED_PAGE_COST = 30,
  POISONED_PAGE_COST = 500,
  FORK_COST = 600, // of one guard, in each fork
};

enum {
  // A hot stack has one block in HOT_GAP guarded, which meets a bug on every thousandth pass 99
  // times in 100 before it has had AMPLE_GUARDS. After that, it only gets what others leave.
  HOT_GAP = 32,
  AMPLE_GUARDS = 6000,
  FULLY_POISONED_BLOCKS = 4096, // of a stack, by their weight
  SHARE_OF_ADDRESS_LIMIT = 512,
  MOST_GROWTH_IN_PAGES = 4096,
  START_UP_MILLISECONDS = 50,
  FORKS_HALVE_IN_MILLISECONDS = 4000,
  MANY_THREADS = 16,
  MANY_FORKS = 8,
  MOST_FORKS = 1000,
};

// How much of the budget of memory a guard may fill, in percent.
enum room {
  ROOM_FOR_NEW_DEPTH = 50,
  ROOM_FOR_LATER = 75,
  ROOM_FOR_EARLY = 100,
  ROOM_FOR_CERTAIN = 150,
  ROOM_FOR_FIRST = 200,
  ROOM_FOR_CERTAIN_FIRST = 400,
};

// How much of a budget of time it has to leave for others, in percent.
enum {
  LEFT_PER_STALENESS = 8,
  LEFT_BY_HOT = 10,
  LEFT_BY_EARLY = 30,
  LEFT_BY_WARM = 55,
  LEFT_BY_AMPLE = 75,
  LEFT_BY_NEW_DEPTH = 80,
};

static const struct terms {
  uint32_t certain_blocks; // of a stack with a new call, whatever the time it takes
  uint32_t first_blocks;   // of any stack; the n-th after those has the odds first_blocks / n
  int64_t first_milliseconds, first_per_mille, later_milliseconds, later_per_mille;
  size_t least_memory, share_of_heap;
  int64_t first_at_start; // nanoseconds
} terms_by_mode[] = {
    [false] = {0, 2, 2, 4, 1, 2, 512 * KiB, 128, 120000},
    [true] = {4, 16, 60, 60, 40, 15, 8 * MiB, 10, 2000000},
};

static struct terms terms;
static struct sparse_table histories; // by stack
static struct budget for_first, for_later, for_seals, for_mappings, for_poison;
static size_t thread_count;
static size_t live_blocks;
static uint64_t started_at, guards_from;
static uint64_t recent_forks, forked_at; // the first as of the second

static size_t least_size;

// It grows by a page a second, so that what lives for ever leaves room for what comes later.
static size_t memory_budget(void) {
  size_t growth =
      min_size((os_milliseconds() - started_at) / 1000, MOST_GROWTH_IN_PAGES) * os_page_size;
  size_t budget =
      terms.least_memory + growth + load_relaxed(&footprint.active_bytes) / terms.share_of_heap;
  return min_size(budget * options.auto_guard_effort,
                  os_address_space_limit() / SHARE_OF_ADDRESS_LIMIT);
}

void policy_republish(void) {
  if (!options.auto_guard) return;
  store_relaxed(&region_process->guard_budget_bytes, memory_budget());
  store_relaxed(&region_process->guard_used_bytes, load_relaxed(&live_blocks) * os_page_size);
}

static void start_frugally(void) {
  enum { SHARE = 32 };
  budget_start_small(&for_first, terms.first_at_start / SHARE);
  budget_start_small(&for_later, terms.first_at_start / SHARE);
}

static void follow_script_part(struct script_part part) {
  bool is_spared = part.is_installed && debugging();
  if (is_spared && part.is_utility) guards_from = started_at + START_UP_MILLISECONDS;
  if (is_spared && part.is_shell) guards_from = UINT64_MAX;
  if (!part.is_shell) return;
  // It makes thousands of blocks before the first of its thousands of forks.
  terms.certain_blocks = 0;
  terms.first_blocks = 2;
  recent_forks = MANY_FORKS;
  start_frugally();
}

void policy_init(void) {
  terms = terms_by_mode[debugging()];
  terms.certain_blocks *= options.auto_guard_effort;
  terms.first_blocks *= options.auto_guard_effort;
  for_first = budget_of(terms.first_milliseconds, terms.first_per_mille);
  for_later = budget_of(terms.later_milliseconds, terms.later_per_mille);
  for_seals = budget_of(60, 30);
  for_mappings = budget_of(20, 20);
  for_poison = budget_of(20, 20);
  budget_start_small(&for_first, terms.first_at_start);
  started_at = forked_at = os_milliseconds();
  if (options.auto_guard_effort == 1) follow_script_part(script_part_of_program());
  // A program that expects jemalloc may ask for a byte of an empty block.
  least_size = loader_has_library("libjemalloc");

  policy_republish();
}

struct stack_history *policy_history(stack_id stack) {
  return sparse_find(&histories, stack, sizeof(struct stack_history));
}

static uint64_t forks_lately(void) {
  uint64_t halvings = (os_milliseconds() - load_relaxed(&forked_at)) / FORKS_HALVE_IN_MILLISECONDS;
  return load_relaxed(&recent_forks) >> min_size(halvings, 63);
}

// Each fork copies the page tables of guards, and more forks are likely to follow the recent ones.
static int64_t cost_of(size_t size) {
  int64_t cost = guard_has_markers() ? MARKER_COST : MAPPING_COST;
  if (debugging() && load_relaxed(&thread_count) > MANY_THREADS) cost += SHOOTDOWN_COST;
  return (size > LARGEST_GUARDED_SLOT ? HUGE_COST : cost) +
         (int64_t)(size / os_page_size) * PAGE_COST + (int64_t)forks_lately() * 8 * FORK_COST;
}

bool policy_is_starting(void) { return os_milliseconds() - started_at < START_UP_MILLISECONDS; }

// A guard takes about a page more than the block would, and perhaps a mapping.
static bool has_room(enum room percent) {
  enum { MOST_PERCENT_OF_MAPPINGS = 90 };
  return load_relaxed(&live_blocks) * os_page_size < memory_budget() / 100 * percent &&
         guard_percent_used() < min_size(percent / 2, MOST_PERCENT_OF_MAPPINGS);
}

static bool affords_first(const struct stack_history *history, uint32_t blocks, int64_t cost) {
  if (history->novelty == NOVELTY_CALL && blocks < terms.certain_blocks) {
    budget_spend(&for_first, cost / 2);
    return has_room(blocks == 0 ? ROOM_FOR_CERTAIN_FIRST : ROOM_FOR_CERTAIN);
  }
  // When the budget runs short, it is kept for first blocks, and among those for the newest stacks.
  int64_t staleness = (int64_t)min_size(history->novelty, NOVELTY_REST) - NOVELTY_CALL;
  int64_t reserve = staleness * LEFT_PER_STALENESS + (blocks == 0  ? 0
                                                      : blocks < 4 ? LEFT_BY_EARLY
                                                                   : LEFT_BY_WARM);
  return has_room(blocks == 0 ? ROOM_FOR_FIRST : ROOM_FOR_EARLY) &&
         budget_try(&for_first, cost, reserve);
}

static bool affords_later(struct thread *thread, const struct stack_history *history,
                          uint32_t blocks, int64_t cost) {
  // A stack whose blocks stay gets few more: four for each doubling.
  uint32_t most_live = terms.first_blocks + 4 * options.auto_guard_effort * floor_log2(blocks | 1);
  if (load_relaxed(&history->live) >= (int64_t)most_live || !has_room(ROOM_FOR_LATER)) return false;
  // Stacks that are not hot yet are many while a program starts.
  if (blocks < terms.first_blocks * HOT_GAP && policy_is_starting())
    return budget_try(&for_first, cost, LEFT_BY_WARM);
  int64_t reserve = blocks < terms.first_blocks * HOT_GAP ? 0 : LEFT_BY_HOT;
  if (load_relaxed(&history->guarded) > AMPLE_GUARDS * options.auto_guard_effort &&
      random_quick(&thread->quick_random) % HOT_GAP)
    reserve = LEFT_BY_AMPLE;
  return budget_try(&for_later, cost, reserve);
}

static uint32_t mean_gap(uint32_t blocks) {
  uint32_t widest = (uint32_t)divide_up(HOT_GAP, options.auto_guard_effort);
  return (uint32_t)min_size(max_size(blocks / terms.first_blocks, 1), widest);
}

static bool holds_back(void) { return unlikely(guards_from) && os_milliseconds() < guards_from; }

bool policy_may_pick(size_t size, uint32_t wrappers) {
  if (!options.auto_guard) return false;
  return !policy_is_starting() || (wrappers <= 1 && budget_has(&for_first, cost_of(size), 0));
}

bool policy_picks(struct thread *thread, struct sighting *sighting, size_t size) {
  if (holds_back()) {
    sighting->countdown = HOT_GAP;
    return false;
  }
  struct stack_history *history =
      options.auto_guard ? sparse_make(&histories, sighting->stack, sizeof *history) : NULL;
  if (!history) {
    sighting->countdown = INT32_MAX;
    return false;
  }
  if (size < least_size) return false;
  if (load_relaxed(&history->novelty) == NOVELTY_UNKNOWN)
    store_relaxed(&history->novelty, (uint8_t)novelty_of(sighting->stack));

  // Scripts start thousands of processes whose blocks are nearly all setlocale's and the loader's.
  if (load_relaxed(&history->novelty) == NOVELTY_INTERNAL && policy_is_starting()) return false;

  uint32_t blocks = load_relaxed(&history->blocks);
  bool at_new_depth = sighting->countdown == 0;
  uint32_t passed = at_new_depth ? 1 : mean_gap(blocks);
  store_relaxed(&history->blocks, (uint32_t)min_size((size_t)blocks + passed, INT32_MAX));
  // A random gap, so that no pattern of allocations can stay between the guards.
  sighting->countdown =
      1 + (int32_t)(random_quick(&thread->quick_random) % (2 * mean_gap(blocks) - 1));

  int64_t cost = cost_of(size);
  if (blocks < terms.first_blocks) return affords_first(history, blocks, cost);
  // Beyond the frames that are recorded, this may be another path.
  if (at_new_depth && debugging())
    return has_room(ROOM_FOR_NEW_DEPTH) && budget_try(&for_first, cost, LEFT_BY_NEW_DEPTH);
  return affords_later(thread, history, blocks, cost);
}

bool policy_expects_brief_life(stack_id stack) {
  enum { FEW = 4 };
  const struct stack_history *history = policy_history(stack);
  uint32_t guarded = history ? load_relaxed(&history->guarded) : 0;
  return guarded >= FEW && load_relaxed(&history->live) <= (int64_t)(guarded / FEW / FEW);
}

void policy_count_live(stack_id stack, int32_t change) {
  struct stack_history *history = policy_history(stack);
  add_relaxed(&history->live, change);
  add_relaxed(&live_blocks, (size_t)change);
  if (change > 0) add_relaxed(&history->guarded, 1);
  policy_republish();
}

bool policy_affords_seal(size_t size) {
  return budget_try(&for_seals, SEAL_COST + (int64_t)(size / os_page_size) * SEALED_PAGE_COST, 0);
}

bool policy_affords_poison(stack_id stack, size_t size) {
  const struct stack_history *history = debugging() && !guarding ? policy_history(stack) : NULL;
  return !history || load_relaxed(&history->blocks) < FULLY_POISONED_BLOCKS ||
         budget_try(&for_poison, (int64_t)divide_up(size, SMALLEST_OS_PAGE) * POISONED_PAGE_COST,
                    0);
}

bool policy_spares_mapping(void) {
  return options.auto_guard && os_address_space_limit() == SIZE_MAX &&
         !budget_try(&for_mappings, HUGE_COST, 0);
}

void policy_follow_threads(size_t count) { store_relaxed(&thread_count, count); }

void policy_note_fork(bool in_child) {
  uint64_t forks = forks_lately();
  if (in_child && forks >= MANY_FORKS) {
    started_at = os_milliseconds();
    start_frugally();
    budget_empty(&for_first);
    budget_empty(&for_later);
  }
  if (forks != load_relaxed(&recent_forks) || forks == 0)
    store_relaxed(&forked_at, os_milliseconds());
  store_relaxed(&recent_forks, in_child ? 0 : min_size(forks + 1, MOST_FORKS));
}
