#include "debug/fault.h"

#include "base/os/guard.h"
#include "base/os/os.h"
#include "core/page/blame.h"

#include <ucontext.h>

static bool is_in_room(const struct block *block, uintptr_t address) {
  return address >= block->room_start && address < block->room_end;
}

static bool is_behind_our_guard(const struct block *block, uintptr_t address) {
  const struct page *page = block->page;
  if (page->guard_after && address >= page->start + page->size - os_page_size) return true;
  if (!is_in_room(block, address)) return page_has(page, GUARDS_SLOTS | HAS_NO_OWNER);
  // In a live block, it is the program that has taken access away.
  return block_is_sealed(block) && tag_of(block->state) < SLOT_LIVE;
}

// The block on the other side of a guard, if the access may as well have been meant for that.
static stack_id rival_of(const struct block *block, uintptr_t address) {
  enum { CLEARLY_NEARER = 4 };
  bool above = address >= block->start;
  size_t number = block->number + (above ? 1 : -1UL);
  if (!page_has(block->page, GUARDS_SLOTS) || is_in_room(block, address) ||
      number - 1 >= block->page->capacity)
    return 0;
  struct block other = block_in_slot(block->page, number);
  size_t own = above ? address - block->start - block->size : block->start - address;
  size_t others = above ? other.start - address : address - other.start - other.size;
  return tag_of(other.state) != SLOT_UNUSED && others < CLEARLY_NEARER * own
             ? block_allocation_stack(&other)
             : 0;
}

// A guard between two slots may belong to either. An index is far more often too high than too low,
// and a pointer is seldom both stale and far off.
static struct block owner_of_guard(struct block nearest, uintptr_t address) {
  enum { OVERFLOW_ADVANTAGE = 8, NEAR_FREED_BLOCK = 256 };
  struct block meant = block_meant_by(nearest, address, 0);
  if (address >= meant.start || meant.number <= 1) return meant;
  struct block below = block_in_slot(meant.page, meant.number - 1);
  if (!is_live(below.state) || address < below.room_end) return meant;
  size_t up = meant.start - address, down = address - below.start - below.size;
  return (is_live(meant.state) ? down < OVERFLOW_ADVANTAGE * up : up > NEAR_FREED_BLOCK) ? below
                                                                                         : meant;
}

// The guards at a segment's ends are in no page. The block is the nearest one, past any free
// slices.
static bool find_segment_guard(uintptr_t address, struct block *block) {
  uintptr_t guard = align_down(address, os_page_size);
  const uintptr_t beside[] = {guard + os_page_size, guard - 1},
                  steps[] = {SLICE_BYTES, -SLICE_BYTES};
  for (size_t side = 0; side < COUNT_OF(beside); side++) {
    bool at_slice_edge = (beside[side] + side) % SLICE_BYTES == 0;
    size_t left = at_slice_edge ? LARGEST_SEGMENT_SLICES : 1;
    for (uintptr_t at = beside[side]; left > 0 && !block_near(at, block); left--) at += steps[side];
    if (left > 0 && block->page->segment->fences[side].start == guard) return true;
  }
  return false;
}

// The block that the damage at the top of this page comes from.
static bool origin_in_page(struct block *block) {
  for (size_t number = block->number; number > 0; number--) {
    struct block below = block_in_slot(block->page, number);
    struct error error;
    if (tag_of(below.state) != SLOT_UNUSED)
      return diagnose_damage(&below, NULL, &error) && block_near(error.block.start, block);
  }
  return false;
}

// An overflow that ran through other slots and pages to get here started at the lowest damaged one.
static struct block origin_of_run(struct block block, uintptr_t address) {
  if (address < block.room_end || page_has(block.page, GUARDS_SLOTS | HAS_NO_OWNER)) return block;
  uintptr_t lowest = block.page->segment->span.start;
  for (struct block below = block; origin_in_page(&below);) {
    block = below;
    uintptr_t at = block.page->start - 1;
    while (at > lowest && !block_near(at, &below)) at -= SLICE_BYTES;
    if (at <= lowest || below.page->guard_after) break;
  }
  return block;
}

static void let_through(const struct block *block, uintptr_t address) {
  uintptr_t page = align_down(address, os_page_size);
  if (guard_has_markers()) guard_remove(page, os_page_size);
  os_protect(page, os_page_size, true);
  if (page_has(block->page, HAS_NO_OWNER)) single_of(block->page)->reopened = true;
}

bool fault_claim(const siginfo_t *signal, const void *context) {
  if (!SECURE || (signal->si_code != SEGV_MAPERR && signal->si_code != SEGV_ACCERR)) return false;
  uintptr_t address = (uintptr_t)signal->si_addr;
  struct block block;
  if (block_near(address, &block)) {
    if (!is_behind_our_guard(&block, address)) return false;
    if (page_has(block.page, GUARDS_SLOTS) &&
        (!is_in_room(&block, address) || tag_of(block.state) == SLOT_UNUSED))
      block = owner_of_guard(block, address);
  } else if (!find_segment_guard(address, &block)) {
    return false;
  }
  block = origin_of_run(block, address);
  struct error error = error_of_access(&block, address);
  error.access = arch_fault_access(context);
  error.moment = FOUND_AT_INSTRUCTION;
  error.context = context;
  error.rival_stack = rival_of(&block, address);
  report_error(&error);
  let_through(&block, address);
  return true;
}
