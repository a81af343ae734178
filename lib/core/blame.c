#include "core/blame.h"

#include "base/options.h"
#include "core/free_list.h"

static bool holds_block(const struct block *block) { return tag_of(block->state) != SLOT_UNUSED; }

static bool is_readable(const struct block *block) {
  return is_live(block->state) || !block_gets_sealed(block);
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
  if (block->page->kind != PAGE_PLAIN) {
    error.block.allocated_by = event_in(load_relaxed(&record_of_block(block)->allocated));
    if (!live) error.block.freed_by = event_in(load_relaxed(&record_of_block(block)->freed));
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
  }
}

static struct findings examine(struct block block) {
  struct findings found = {.block = block};
  if (block.page->kind == PAGE_PLAIN) {
    examine_plain(&found);
  } else if (holds_block(&block) && tag_of(block.state) != SLOT_BUSY && is_readable(&block)) {
    uintptr_t end = block.start + block.size;
    found.front = pattern_damage(front_canary_start(&block), block.start, block.page->canary);
    found.rear = pattern_damage(end, rear_canary_end(&block), block.page->canary);
    if (!is_live(block.state) && debugging())
      found.inside = pattern_damage(block.start, end, EVERY_BYTE(POISON_BYTE));
  }
  return found;
}

// Whether a write may have come in over the slot's lower edge, or gone out over its upper one.
static bool is_hit_at_bottom(const struct findings *found) {
  const struct block *block = &found->block;
  if (block->page->kind == PAGE_PLAIN) return is_damaged(found->inside) || is_damaged(found->rear);
  return is_damaged(found->front) &&
         found->front.start < front_canary_start(block) + sizeof(uint64_t);
}

static bool is_hit_at_top(const struct findings *found) {
  const struct block *block = &found->block;
  if (block->page->kind == PAGE_PLAIN) return is_hit_at_bottom(found);
  return is_damaged(found->rear) && found->rear.end + sizeof(uint64_t) > rear_canary_end(block);
}

static bool starts_at_end(const struct findings *found) {
  return is_damaged(found->rear) &&
         found->rear.start < found->block.start + found->block.size + sizeof(uint64_t) / 2;
}

static bool has_neighbours(const struct page *page) {
  return (page->kind == PAGE_PLAIN || page->kind == PAGE_RECORDED) &&
         !load_relaxed(&page->host_protected);
}

// Follows unbroken damage down to the block that it ran out of.
static struct findings overflow_source(struct findings found) {
  struct findings source = found;
  struct page *page = found.block.page;
  bool entered = is_hit_at_bottom(&found);
  for (size_t number = found.block.number - 1; entered && number > 0; number--) {
    struct findings below = examine(block_in_slot(page, number));
    // A recorded slot that was never used has nothing to show either way.
    if (page->kind != PAGE_PLAIN && !holds_block(&below.block)) continue;
    if (!is_hit_at_top(&below)) break;
    if (starts_at_end(&below)) source = below;
    entered = is_hit_at_bottom(&below);
  }
  return source;
}

// Damage that reaches the top of a slot without starting at its block's end came from above.
static struct findings underflow_source(struct findings found) {
  const struct block *block = &found.block;
  if (block->page->kind == PAGE_PLAIN || !is_hit_at_top(&found) || starts_at_end(&found) ||
      block->number == block->page->capacity)
    return found;
  struct findings above = examine(block_in_slot(block->page, block->number + 1));
  return is_hit_at_bottom(&above) && above.front.end == above.block.start ? above : found;
}

static struct findings trace_back(struct findings found) {
  if (!has_neighbours(found.block.page)) return found;
  struct findings source = overflow_source(found);
  if (source.block.number == found.block.number) return underflow_source(found);
  // Whatever else has happened to that block, the overflow is what is being reported.
  source.front = source.inside = (struct damage){0};
  return source;
}

static struct error error_from(const struct findings *found, const char *moment) {
  struct error error = error_about(&found->block);
  error.access = ACCESS_WRITE;
  error.moment = FOUND_LATER;
  error.function = moment;
  struct damage damage = found->inside;
  error.kind = found->block.page->kind == PAGE_PLAIN ? ERROR_FREE_LIST : ERROR_USE_AFTER_FREE;
  if (!is_damaged(damage)) {
    error.kind = is_damaged(found->rear) ? ERROR_OVERFLOW : ERROR_UNDERFLOW;
    damage = is_damaged(found->rear) ? found->rear : found->front;
  }
  error.address = damage.start;
  error.length = error.kind == ERROR_FREE_LIST ? 0 : damage.end - damage.start;
  return error;
}

static bool has_findings(const struct findings *found) {
  return is_damaged(found->front) || is_damaged(found->inside) || is_damaged(found->rear);
}

bool diagnose_damage(const struct block *block, const char *moment, struct error *error) {
  struct findings found = examine(*block);
  if (!has_findings(&found)) return false;
  found = trace_back(found);
  *error = error_from(&found, moment);
  return true;
}

void blame_damage(const struct block *block, const char *moment) {
  struct error error;
  if (!diagnose_damage(block, moment, &error)) return;
  report_error(&error);
  block_write_canaries(block);
}

void blame_bad_pointer(uintptr_t address, const char *function) {
  if (!SECURE) return;
  struct error error = {0};
  struct block block;
  struct grave grave = page_map_grave(address);
  if (block_near(address, &block) && holds_block(&block) && address >= block.room_start &&
      address < block.room_end)
    error = error_about(&block);
  else if (grave.first)
    error.block = (struct error_block){
        .start = address, .size = grave.slot_size ? SIZE_UNKNOWN : grave.size, .freed = true};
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
