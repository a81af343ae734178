#include "inspector/sites.h"

#include "base/options.h"
#include "inspector/answer.h"
#include "inspector/questions.h"
#include "inspector/state.h"
#include "leaks/reach.h"
#include "leaks/scratch.h"
#include "snapshot/array.h"

enum { STACK_IDS = 1 << STACK_ID_BITS };

struct group {
  struct answer_site figures; // `stack` is an id until it is sent
  const struct page *last_pinned;
};

struct caller {
  uint64_t frame;
  stack_id stack;
};

static ARRAY_OF(struct group) groups;
static uint32_t group_numbers[STACK_IDS][2]; // direct and indirect; from 1

DEFINE_ORDER(by_frame, struct caller, frame)

// The stack of one frame that the blocks from the same call have if they are no samples; or 0.
static stack_id caller_of(stack_id id) {
  static ARRAY_OF(struct caller) callers;
  if (debugging()) return 0;
  if (!callers.items) {
    ARRAY_RESIZE(callers, 0);
    for (size_t caller = 1; caller < 1 << CALLER_ID_BITS; caller++) {
      stack_id known = stack_of_caller((caller_id)caller) % STACK_IDS;
      if (stack_by_id(known).depth == 1)
        *ARRAY_APPEND(callers) = (struct caller){stack_by_id(known).frames[0], known};
    }
    qsort(callers.items, callers.count, sizeof *callers.items, by_frame);
  }
  struct stack stack = stack_by_id(id);
  for (uint32_t i = 0; i < MIN(stack.depth, MAX_STACK_DEPTH); i++) {
    const struct caller *found = bsearch(&(struct caller){.frame = stack.frames[i]}, callers.items,
                                         callers.count, sizeof *found, by_frame);
    if (found) return found->stack;
  }
  return 0;
}

bool block_is_of_site(const struct block *block, uint64_t site) {
  stack_id stack = block_allocation_stack(block);
  return stack_by_id(stack).site_id == site ||
         (block->page->kind != PAGE_PLAIN && stack_by_id(caller_of(stack)).site_id == site);
}

static struct group *count_block(const struct block *block, bool indirect) {
  stack_id stack = block_allocation_stack(block) % STACK_IDS;
  uint32_t *number = &group_numbers[stack][indirect];
  if (*number == 0) {
    *ARRAY_APPEND(groups) = (struct group){.figures = {stack, indirect, .example = block->start}};
    *number = (uint32_t)groups.count;
  }
  struct group *group = &groups.items[*number - 1];
  group->figures.blocks++;
  group->figures.bytes += block->size;
  return group;
}

// Chance picks the samples, and must not split a site in two.
static void send_groups(void) {
  for (size_t i = 0; i < groups.count; i++) {
    struct answer_site *part = &groups.items[i].figures;
    stack_id caller = caller_of(part->stack);
    uint32_t number = caller && caller != part->stack ? group_numbers[caller][part->indirect] : 0;
    if (number == 0) continue;
    struct answer_site *sum = &groups.items[number - 1].figures;
    sum->blocks += part->blocks;
    sum->bytes += part->bytes;
    sum->pinned_bytes += part->pinned_bytes;
    sum->pinned_pages += part->pinned_pages;
    part->blocks = 0;
  }
  for (size_t i = 0; i < groups.count; i++) {
    struct answer_site *site = &groups.items[i].figures;
    if (site->blocks == 0) continue;
    site->stack = answer_stack(site->stack);
    ANSWER(site, site);
  }
}

static bool count_step(const struct block *block, uintptr_t pointer) {
  (void)block, (void)pointer;
  answer_step(answer_totals.live_blocks);
  return true;
}

static bool excuse_none(const struct block *block) {
  (void)block;
  return false;
}

static void add_leak(const struct block *block, bool indirect) { count_block(block, indirect); }

void answer_leaks(const struct question *question) {
  (void)question;
  if (reach_begin(count_step) && state_scan_roots()) reach_visit_leaks(excuse_none, add_leak);
  if (scratch_ran_out()) answer_fail("cannot be checked: out of memory; free some");
  // More memory could only have made more blocks reachable.
  if (groups.count > 0) state_require_whole();
  send_groups();
}

// A page is sparse if fewer than half of the slots that have held a block still do. The rest of
// those would go back to the system but for the live ones, which share the blame equally.
static void add_page(struct page *page) {
  uint64_t live = 0;
  uint64_t freed = 0;
  for (size_t number = 1; number <= page->extent; number++) {
    slot_state state = page->cells[number].state;
    live += is_live(state);
    freed += tag_of(state) != SLOT_UNUSED && tag_of(state) < SLOT_LIVE;
  }
  // A guarded slot gives its memory back by itself.
  uint64_t pinned = freed > live && !page_has(page, GUARDS_SLOTS) ? freed * page->slot_size : 0;
  for (size_t number = 1; live > 0 && number <= page->extent; number++) {
    struct block block = block_in_slot(page, number);
    if (!is_live(block.state)) continue;
    answer_step(answer_totals.live_blocks);
    struct group *group = count_block(&block, false);
    uint64_t share = pinned / live--;
    group->figures.pinned_bytes += share;
    pinned -= share;
    group->figures.pinned_pages += share > 0 && group->last_pinned != page;
    group->last_pinned = page;
  }
}

void answer_pinned(const struct question *question) {
  (void)question;
  FOR_EACH_SEGMENT (segment)
    FOR_EACH_PAGE (page, segment) add_page(page);
  send_groups();
}
