#include "debug/guarded.h"

#include "base/os/guard.h"
#include "base/os/os.h"
#include "core/heap/allocate.h"
#include "core/heap/single.h"
#include "core/memory/footprint.h"
#include "debug/hunt/extra.h"
#include "debug/thread.h"

#include <sys/sysinfo.h>

// Guards take as much address space again as the blocks' own pages.
enum { SHARE_OF_MEMORY = 2, SHARE_OF_ADDRESS_LIMIT = 8 };

bool guarding;
static size_t budget, spent;

void guarded_init(void) {
  guarding =
      debugging() && (options.mode == MODE_GUARD || options.guard_sample || options.guard_extra ||
                      options.guard_size.given || options.guard_site.count);
  budget = options.guard_budget || guarding ? options.guard_budget : SIZE_MAX;
  struct sysinfo machine;
  if (budget == 0)
    budget = OS_CALL(SYS_sysinfo, &machine) == 0
                 ? machine.totalram * machine.mem_unit / SHARE_OF_MEMORY
                 : 1 * GiB;
  budget = min_size(budget, os_address_space_limit() / SHARE_OF_ADDRESS_LIMIT);
}

static bool is_sampled(struct thread *thread) {
  struct debug_thread *debug = debug_of(thread);
  // A random gap, so that no pattern of allocations can stay between the samples.
  if (debug->until_sampled == 0)
    debug->until_sampled = 1 + (int64_t)(random_quick(&thread->quick_random) %
                                         (2 * (uint64_t)options.guard_sample - 1));
  return --debug->until_sampled == 0;
}

// Extra guards stop well short of the limits, which are left to the blocks that others pick.
static size_t percent_full_for_extras(void) {
  size_t most = min_size(budget / 2, 512 * MiB);
  return max_size(load_relaxed(&spent) / (most / 100 + 1), 3 * guard_percent_used());
}

bool guarded_is_wanted(struct thread *thread, size_t size, stack_id stack) {
  const option_RANGE *sizes = &options.guard_size;
  return options.mode == MODE_GUARD || (options.guard_sample && is_sampled(thread)) ||
         (sizes->given && size >= sizes->min && size <= sizes->max) ||
         (options.guard_site.count && stack && options_name_site(stack_by_id(stack).site_id)) ||
         (options.guard_extra && extra_picks(thread, size, stack, percent_full_for_extras()));
}

static size_t largest_slot(void) { return max_size(LARGEST_GUARDED_SLOT, os_page_size); }

// What a guard costs is the rounding to whole pages, which for a big block is little.
static size_t cost_of(size_t room) { return min_size(room, largest_slot()); }

static bool give_up(const char *reason) {
  static bool said;
  if (guarding && !__atomic_exchange_n(&said, true, __ATOMIC_RELAXED))
    warn("%s; blocks that cannot be guarded get the checks of mode=debug", reason);
  return false;
}

static bool out_of_guards(void) {
  if (guard_has_markers()) return false; // out of memory, which the caller finds for itself
  return give_up("without guard markers (Linux 6.13), guards have used their share of "
                 "vm.max_map_count");
}

static bool goes_below(const struct request *request) {
  return options.guard_side == GUARD_BELOW || request->guard_below;
}

static bool take_slot(struct heap *heap, const struct request *request, size_t alignment,
                      size_t pages, struct block *block) {
  if (!slot_take(heap,
                 (request->wide_guard ? WIDELY_GUARDED_QUEUES : GUARDED_QUEUES) + (unsigned)pages,
                 block))
    return out_of_guards();
  if (!guard_open_window(block->room_start, block->room_end - block->room_start,
                         !request->likely_brief)) {
    free_list_put_back(block->page, block->number, tag_of(block->state));
    return out_of_guards();
  }
  FOOTPRINT_ADD(active_bytes, block->page->room_size);
  block->size = request->size;
  block->start = goes_below(request)
                     ? request_start_from(request, alignment, block->room_start)
                     : request_start_below(request, alignment, block->room_end - request->size);
  if (request->zeroed) fill_bytes(block->start, 0, block->size);
  return true;
}

// A heap that cannot leave its arena must not run out because of what guards take.
static bool is_short_of_room(const struct heap *heap) {
  const struct arena *arena = heap->pools[0]->only;
  return arena && load_relaxed(&arena->slices.free_count) <= arena->slices.count / 4 * 3;
}

bool guarded_take(struct heap *heap, const struct request *request, struct block *block) {
  if (request->size > LARGEST_REQUEST || is_short_of_room(heap)) return false;
  if (load_relaxed(&spent) >= budget) return give_up("guarded blocks have used up guard_budget");
  size_t alignment = request->alignment ? request->alignment : options.guard_align;
  bool below = goes_below(request);
  // The end that is away from the guard has a canary.
  size_t room = align_up(request->size, alignment) + (request->aligned_offset ? alignment : 0) +
                (below ? LEAST_REAR_CANARY : LEAST_FRONT_CANARY);
  // A slot keeps its block's offset in 16 bits, and an empty block starts at the end of the room.
  bool offset_fits = request->size > 0 || os_page_size <= UINT16_MAX;
  bool in_slot =
      room <= largest_slot() && alignment <= os_page_size && request->reserve == 0 && offset_fits;
  if (!in_slot && !guard_has_room()) return out_of_guards();
  bool taken = in_slot ? take_slot(heap, request, alignment, divide_up(room, os_page_size), block)
                       : single_take(heap, request, alignment,
                                     below ? PLACE_AT_LOWER_GUARD : PLACE_AT_UPPER_GUARD, block);
  if (taken) add_relaxed(&spent, cost_of(block->room_end - block->room_start));
  return taken;
}

void guarded_count_free(const struct block *block) {
  subtract_relaxed(&spent, cost_of(block->room_end - block->room_start));
}

void guarded_seal(const struct block *block) {
  FOOTPRINT_SUBTRACT(active_bytes, block->page->room_size);
  // A walk that saw the block live ends before its memory goes.
  lock_acquire(&block->page->segment->lock);
  lock_release(&block->page->segment->lock);
  guard_close_window(block->room_start, block->room_end - block->room_start);
}
