#include "debug/check.h"

#include "base/os/os.h"
#include "base/side_stack.h"
#include "core/page/blame.h"
#include "core/page/free_list.h"
#include "core/page/protection.h"
#include "core/page/walk.h"
#include "debug/changed_pages.h"
#include "debug/small_slot.h"

enum { SCAN_SLOTS = 24, CONFIRMATIONS = 200 };

struct inspection {
  const char *moment;
  size_t slots_left;
  bool thorough; // includes quarantined blocks, and those that the program has protected
  bool found;
  struct error error;
};

static struct walk scan_position; // under segments_lock

// The blocks' threads run on, and may be writing what these read.
RACY static bool looks_damaged(const struct block *block) {
  if (is_live(block->state) && !slot_above_is_intact(block->page, block->number)) return true;
  if (is_live(block->state))
    return block_is_in_small_slot(block)
               ? !small_slot_has_canaries(small_slot_at(block->page, block->start, block->size))
               : !block_canaries_are_intact(block);
  // A single block loses its poison when it leaves the quarantine.
  bool poisoned = tag_of(block->state) == SLOT_QUARANTINED ||
                  (block->page->kind == PAGE_RECORDED && tag_of(block->state) < SLOT_LIVE);
  if (!poisoned || block_is_sealed(block)) return false;
  return block_is_in_small_slot(block)
             ? !small_slot_is_poisoned(small_slot_at(block->page, block->start, 0))
             : !freed_block_is_intact(block);
}

// A slot that is freed and used again between two loads looks damaged, but not for long.
static bool stays_damaged(const struct block *block) {
  for (int i = 0; i < CONFIRMATIONS; i++) {
    if (i % 50 == 1) os_yield();
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
    struct block now = block_in_slot(block->page, block->number);
    if (now.state != block->state || now.start != block->start || now.size != block->size ||
        !looks_damaged(&now))
      return false;
  }
  return true;
}

static bool may_read(const struct block *block, bool thorough) {
  if (!is_live(block->state)) return thorough && !load_relaxed(&block->page->host_protected);
  if (load_relaxed(&block->page->host_protected))
    return thorough && block_canaries_are_readable(block);
  // A program can also protect the last page of an aligned block by a bare system call.
  bool at_risk = block->room_end - block->start >= os_page_size &&
                 block->start % os_page_size == 0 && block->size % os_page_size != 0;
  return !at_risk || os_can_read(block->start + block->size - 1);
}

// A record that is being rewritten may describe a block that does not fit its slot.
static bool is_coherent(const struct block *block) {
  return block->start + block->size <= block->room_end;
}

RACY static bool is_suspect(const struct block *block, bool thorough) {
  return is_coherent(block) && may_read(block, thorough) && unlikely(looks_damaged(block));
}

bool check_finds_damage(const struct block *block) { return SECURE && is_suspect(block, true); }

static bool free_slot_is_intact(struct page *page, size_t number) {
  return link_read(page, number) <= page->capacity &&
         (tag_of(page->cells[number].state) != SLOT_FREE ||
          plain_poison_is_intact(page, slot_start(page, number)));
}

bool check_finds_broken_slot(const struct block *block) {
  return !free_slot_is_intact(block->page, block->number);
}

static bool list_is_intact(struct page *page, size_t number) {
  for (size_t length = 0; number - 1 < page->extent && length < page->extent; length++) {
    if (tag_of(page->cells[number].state) > SLOT_PENDING) break;
    if (!free_slot_is_intact(page, number)) return false;
    number = link_read(page, number);
  }
  return true;
}

// A slot that a stopped thread was taking or freeing is half written, but then it is on no list.
bool check_finds_broken_list(struct page *page) {
  return SECURE && page->kind == PAGE_PLAIN && !page->host_protected &&
         !(list_is_intact(page, page->free) && list_is_intact(page, page->local_free) &&
           list_is_intact(page, page->thread_free & REMOTE_HEAD_MASK));
}

RACY static bool inspect(const struct block *block, void *context) {
  struct inspection *inspection = context;
  if (is_suspect(block, inspection->thorough) && stays_damaged(block))
    inspection->found = diagnose_damage(block, inspection->moment, &inspection->error);
  return !inspection->found && --inspection->slots_left > 0;
}

static size_t check_all(struct walk walk, const char *moment, void (*before_report)(void),
                        const void *context) {
  size_t damaged = 0;
  uintptr_t last_blamed = 0;
  if (SECURE && !is_inside(IN_VERIFY) && changed_pages_open()) walk.wants = range_has_changed;
  while (SECURE) {
    struct inspection inspection = {.moment = moment, .slots_left = SIZE_MAX, .thorough = true};
    if (walk_slots(&walk, inspect, &inspection)) break;
    // One overflow may have damaged a row of blocks.
    if (inspection.error.block.start == last_blamed) continue;
    last_blamed = inspection.error.block.start;
    if (damaged++ == 0 && before_report) before_report();
    inspection.error.context = context;
    inspection.error.in_passing = !is_inside(IN_VERIFY);
    report_error(&inspection.error);
  }
  if (walk.wants) changed_pages_close();
  return damaged;
}

size_t check_heap(const char *moment, void (*before_report)(void)) {
  return check_all((struct walk){0}, moment, before_report, NULL);
}

void check_heap_abruptly(const char *moment, const void *context) {
  if (debugging()) check_all((struct walk){.hasty = true}, moment, NULL, context);
}

static NOINLINE void scan_on(struct inspection *inspection) {
  if (walk_live_slots_back(&scan_position, inspect, inspection)) scan_position = (struct walk){0};
}

// A block's address, left in a dead frame or a scratch register, would hide its leak.
#if __has_attribute(zero_call_used_regs)
__attribute__((zero_call_used_regs("all")))
#endif
static NOINLINE void
wipe_traces(void) {
  volatile uintptr_t words[48];
  for (size_t i = 0; i < COUNT_OF(words); i++) words[i] = 0;
}

void check_next_blocks(void) {
  NEEDS_STACK(check_next_blocks);
  if (!lock_try(&segments_lock)) return;
  struct inspection inspection = {.moment = "the patrol", .slots_left = SCAN_SLOTS};
  scan_on(&inspection);
  wipe_traces(); // under the lock, which the leak check takes before it stops us
  lock_release(&segments_lock);
  inspection.error.in_passing = true;
  if (inspection.found) report_error(&inspection.error);
}
