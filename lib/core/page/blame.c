#include "core/page/blame.h"

#include "core/page/free_list.h"

static bool holds_block(const struct block *block) { return tag_of(block->state) != SLOT_UNUSED; }

static bool is_readable(const struct block *block) {
  return is_live(block->state) || !block_is_sealed(block);
}

struct error error_about(const struct block *block) {
  struct error error = {0};
  if (!holds_block(block)) return error;
  bool live = is_live(block->state);
  error.block = (struct error_block){.start = block->start,
                                     .size = block->size,
                                     .freed = !live,
                                     .guarded = block_is_guarded(block),
                                     .family = live ? family_of(block->state) : FAMILY_MALLOC};
  error.block.allocated_by.stack = block_allocation_stack(block);
  error.block.address_was_used =
      block->page->follows_other_blocks || block->page->kind == PAGE_PLAIN;
  if (block->page->kind != PAGE_PLAIN) {
    error.block.earlier_stack = record_earlier(record_of_block(block));
    error.block.address_was_used |= error.block.earlier_stack != 0;
    error.block.allocated_by = record_allocation(record_of_block(block));
    if (!live) error.block.freed_by = record_free(record_of_block(block));
  }
  if (is_readable(block) && !load_relaxed(&block->page->host_protected)) {
    error.readable_start = block->room_start;
    error.readable_end = block->room_end;
  }
  return error;
}

static size_t distance(const struct block *block, uintptr_t address) {
  if (!holds_block(block)) return SIZE_MAX;
  if (address < block->start) return block->start - address;
  return address - min_size(address, block->start + block->size);
}

// The next slot up or down that has held a block, if there is one nearby in the same page.
static struct block neighbour(struct block block, size_t step) {
  enum { MOST_SLOTS_SKIPPED = 64 };
  size_t number = block.number + step;
  for (int i = 0; i < MOST_SLOTS_SKIPPED && number - 1 < block.page->capacity;
       i++, number += step) {
    struct block other = block_in_slot(block.page, number);
    if (holds_block(&other)) return other;
  }
  block.state = SLOT_UNUSED;
  return block;
}

struct block block_meant_by(struct block nearest, uintptr_t address, size_t size) {
  if (distance(&nearest, address) == 0) return nearest;
  bool held = holds_block(&nearest);
  struct block below = held && nearest.start < address ? nearest : neighbour(nearest, -1UL);
  struct block above = held && nearest.start > address ? nearest : neighbour(nearest, 1);
  if (is_live(above.state) && size > above.start - address) return above;
  // A pointer that misses is likelier to belong to a live block, unless that is much further off.
  enum { LIVE_ADVANTAGE = 64 };
  size_t down = distance(&below, address), up = distance(&above, address);
  if (is_live(below.state)) down -= min_size(down - 1, LIVE_ADVANTAGE * !is_live(above.state));
  if (is_live(above.state)) up -= min_size(up - 1, LIVE_ADVANTAGE * !is_live(below.state));
  return up < down ? above : below;
}

struct error error_of_access(const struct block *block, uintptr_t address) {
  struct error error = error_about(block);
  if (!error.block.start)
    error.kind = ERROR_WILD_ACCESS;
  else if (error.block.freed)
    error.kind = ERROR_USE_AFTER_FREE;
  else
    error.kind = address < block->start ? ERROR_UNDERFLOW : ERROR_OVERFLOW;
  error.address = address;
  error.in_heap = true;
  return error;
}

// What has changed in one slot.
struct findings {
  struct block block;
  struct damage front, inside, rear;
  bool in_link; // of a free plain slot
};

static bool is_damaged(struct damage damage) { return damage.start < damage.end; }

static void examine_plain(struct findings *found) {
  const struct block *block = &found->block;
  if (is_live(block->state)) {
    uint64_t changed =
        word_canary_damage(block->room_end, slack_of(block->state), block->page->canary);
    uintptr_t end = block->start + block->size;
    if (changed)
      found->rear = (struct damage){end + (size_t)__builtin_ctzl(changed) / 8,
                                    end + floor_log2(changed) / 8 + 1};
  } else if (block->number <= load_relaxed(&block->page->extent) &&
             link_read(block->page, block->number) > block->page->capacity) {
    found->inside = (struct damage){block->start, block->start + sizeof(uint64_t)};
    found->in_link = true;
  } else if (tag_of(block->state) == SLOT_FREE) {
    found->inside = pattern_damage(block->start + sizeof(uint64_t),
                                   block->start + block->page->poisoned_size, POISON);
  }
}

static struct findings examine(struct block block) {
  struct findings found = {.block = block};
  if (block.page->kind == PAGE_PLAIN) {
    examine_plain(&found);
  } else if (is_live(block.state)) {
    found.front = pattern_damage(front_canary_start(&block), block.start, block.page->canary);
    found.rear =
        pattern_damage(block.start + block.size, rear_canary_end(&block), block.page->canary);
  } else if (holds_block(&block) && tag_of(block.state) != SLOT_BUSY && is_readable(&block)) {
    struct range front = freed_front_canary(&block);
    found.front = pattern_damage(front.start, front.end, block.page->canary);
    found.inside = poison_damage(&block);
    found.rear = pattern_damage(block.start + block.size, rear_canary_end(&block), POISON);
  }
  return found;
}

// Whether a write may have come in over the slot's lower edge, or gone out over its upper one.
static bool is_hit_at_bottom(const struct findings *found) {
  const struct block *block = &found->block;
  if (block->page->kind == PAGE_PLAIN) return found->in_link || is_damaged(found->rear);
  return is_damaged(found->front) &&
         found->front.start < front_canary_start(block) + sizeof(uint64_t);
}

static bool is_hit_at_top(const struct findings *found) {
  const struct block *block = &found->block;
  if (block->page->kind == PAGE_PLAIN) {
    uintptr_t canary_end = min_size(block->room_end, block->start + block->size + sizeof(uint64_t));
    return found->in_link || (is_damaged(found->rear) && found->rear.end >= canary_end);
  }
  return is_damaged(found->rear) && found->rear.end + sizeof(uint64_t) > rear_canary_end(block);
}

static bool starts_at_end(const struct findings *found) {
  return is_damaged(found->rear) &&
         found->rear.start < found->block.start + found->block.size + sizeof(uint64_t) / 2;
}

static bool has_neighbours(const struct page *page) {
  return !page_has(page, HOLDS_ONE_BLOCK | GUARDS_SLOTS) && !load_relaxed(&page->host_protected);
}

// Unbroken damage through a row of slots, followed downwards.
struct run {
  struct findings lowest;
  struct findings source; // the lowest block that it may have run out of
};

static struct run run_below(struct findings found) {
  struct run run = {found, found};
  struct page *page = found.block.page;
  for (size_t number = found.block.number - 1; is_hit_at_bottom(&run.lowest) && number > 0;
       number--) {
    struct findings below = examine(block_in_slot(page, number));
    // A recorded slot that was never used has nothing to show either way.
    if (page->kind != PAGE_PLAIN && !holds_block(&below.block)) continue;
    if (!is_hit_at_top(&below)) break;
    if (starts_at_end(&below)) run.source = below;
    run.lowest = below;
  }
  return run;
}

// An overflow starts at the end of a block. What starts in the middle of a canary came from above.
static bool starts_between_blocks(const struct findings *lowest) {
  if (lowest->block.page->kind == PAGE_PLAIN) return false;
  if (!is_damaged(lowest->front)) return is_hit_at_top(lowest) && !starts_at_end(lowest);
  return lowest->front.start > front_canary_start(&lowest->block) &&
         lowest->front.end == lowest->block.start;
}

// Follows unbroken damage up to the last block whose start it reaches.
static struct findings underflow_source(struct findings found) {
  while (is_hit_at_top(&found)) {
    struct findings above = examine(neighbour(found.block, 1));
    if (!is_hit_at_bottom(&above) || above.front.end != above.block.start) break;
    found = above;
  }
  return found;
}

// A write that skips a block's canary, as to a member of the element after the last, may land in
// the next slot's. It goes to whichever live block is nearer.
static struct findings nearer_owner(struct findings found) {
  if (!is_damaged(found.front) || is_damaged(found.inside) || is_damaged(found.rear)) return found;
  struct block below = neighbour(found.block, -1UL);
  if (!is_live(below.state) ||
      distance(&below, found.front.start) > found.block.start - found.front.end)
    return found;
  return (struct findings){.block = below, .rear = found.front};
}

static struct findings trace_back(struct findings found) {
  if (!has_neighbours(found.block.page)) return found;
  struct run run = run_below(found);
  if (starts_between_blocks(&run.lowest)) {
    struct findings source = underflow_source(found);
    if (source.block.number != run.lowest.block.number) return source;
  }
  if (run.source.block.number == found.block.number) return nearer_owner(found);
  // Whatever else has happened to that block, the overflow is what is being reported.
  run.source.front = run.source.inside = (struct damage){0};
  return run.source;
}

static struct error error_from(const struct findings *found, const char *moment) {
  struct error error = error_about(&found->block);
  error.access = ACCESS_WRITE;
  error.moment = FOUND_LATER;
  error.function = moment;
  struct damage damage = found->inside;
  error.kind = found->in_link ? ERROR_FREE_LIST : ERROR_USE_AFTER_FREE;
  if (!is_damaged(damage)) {
    damage = is_damaged(found->rear) ? found->rear : found->front;
    // The canaries of a freed block were whole when it was freed.
    if (!error.block.freed) error.kind = is_damaged(found->rear) ? ERROR_OVERFLOW : ERROR_UNDERFLOW;
  }
  error.address = damage.start;
  // Damage in the next slot's canary is shown too.
  if (error.readable_end) error.readable_end = max_size(error.readable_end, damage.end);
  error.length = error.kind == ERROR_FREE_LIST ? 0 : damage.end - damage.start;
  return error;
}

static bool has_findings(const struct findings *found) {
  return is_damaged(found->front) || is_damaged(found->inside) || is_damaged(found->rear);
}

bool diagnose_damage(const struct block *block, const char *moment, struct error *error) {
  struct findings found = examine(*block);
  if (has_findings(&found))
    found = trace_back(found);
  else if (is_live(block->state) && is_below_vacant_slot(block->page, block->number))
    found.rear =
        pattern_damage(block->room_end, block->room_end + LEAST_FRONT_CANARY, block->page->canary);
  if (!has_findings(&found)) return false;
  *error = error_from(&found, moment);
  return true;
}

// What is left of a run, once part of it is mended, would look like another error.
static void mend_run(struct findings found) {
  struct findings above = found;
  while (is_hit_at_top(&above)) {
    above = examine(neighbour(above.block, 1));
    if (!holds_block(&above.block) || !is_hit_at_bottom(&above)) break;
    if (is_live(above.block.state)) block_write_canaries(&above.block);
  }
  for (size_t number = run_below(found).lowest.block.number; number < found.block.number;
       number++) {
    struct block below = block_in_slot(found.block.page, number);
    if (is_live(below.state)) block_write_canaries(&below);
  }
}

void blame_damage(const struct block *block, const char *moment) {
  struct error error;
  if (!diagnose_damage(block, moment, &error)) return;
  report_error(&error);
  if (has_neighbours(block->page)) mend_run(examine(*block));
  if (is_live(block->state)) {
    block_write_canaries(block);
  } else {
    struct range front = freed_front_canary(block);
    pattern_fill(front.start, front.end, block->page->canary);
    poison_write(block);
  }
  if (is_below_vacant_slot(block->page, block->number))
    slot_write_front(block->page, block->number + 1);
}

struct error_block error_block_of_tombstone(uintptr_t address) {
  struct tombstone tombstone = page_map_tombstone(address);
  if (!tombstone.first) return (struct error_block){0};
  bool known = address == tombstone.first + (size_t)tombstone.index * tombstone.slot_size;
  return (struct error_block){.start = address,
                              .size = known ? tombstone.size : SIZE_UNKNOWN,
                              .freed = true,
                              .address_was_used = true,
                              .allocated_by = {.stack = known ? tombstone.allocation_stack : 0}};
}

bool block_at(uintptr_t address, struct block *block) {
  if (!block_near(address, block) || !holds_block(block)) return false;
  // A guard is part of its block's slot, but not of its room.
  return !block->page->slot_size || address - block->room_start < block->page->slot_size;
}

struct error_block error_block_at(uintptr_t address) {
  struct block block;
  if (block_at(address, &block)) return error_about(&block).block;
  return block_near(address, &block) ? (struct error_block){0} : error_block_of_tombstone(address);
}

void blame_bad_pointer(uintptr_t address, const char *function) {
  if (!SECURE) return;
  struct error error = {0};
  struct block block;
  if (block_near(address, &block) && holds_block(&block) && address >= block.room_start &&
      (address < block.room_end || block_is_guarded(&block))) // an empty one starts at its guard
    error = error_about(&block);
  else
    error.block = error_block_of_tombstone(address);
  error.kind = error.block.start == address ? ERROR_DOUBLE_FREE : ERROR_INVALID_FREE;
  error.moment = FOUND_AT_CALL;
  error.function = function;
  error.address = address;
  error.in_heap = block_near(address, &block) || arenas_hold(address);
  report_error(&error);
}

void blame_broken_link(struct page *page, size_t number) {
  struct block block = block_in_slot(page, number);
  struct error error;
  if (diagnose_damage(&block, "malloc", &error)) report_error(&error);
}

void blame_racing_frees(struct page *page, size_t number) {
  struct block block = block_in_slot(page, number);
  struct error error = error_about(&block);
  error.kind = ERROR_DOUBLE_FREE;
  error.moment = FOUND_LATER;
  error.function = "malloc";
  error.address = block.start;
  report_error(&error);
}
