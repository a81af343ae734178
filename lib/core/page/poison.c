#include "core/page/poison.h"

enum { PIECE_BYTES = 4096, LAST_BYTES = 64 };

void plain_poison_restore(struct page *page) {
  size_t from = page->poisoned_size;
  if (from == page->most_poisoned) return;
  for (size_t number = 1; number <= page->extent; number++)
    if (tag_of(load_relaxed(&page->cells[number].state)) == SLOT_FREE)
      chunks_fill(slot_start(page, number) + from, page->most_poisoned - from, POISON);
  // Release: a walk that sees the size sees the poison.
  store_release(&page->poisoned_size, page->most_poisoned);
}

static size_t bytes_reached(unsigned reach) { return (size_t)LEAST_POISON_REACH << reach >> 1; }

static bool looks_unused(uintptr_t address) {
  uint64_t word = load_word(align_down(address, sizeof word));
  return word == 0 || word == POISON || word == junk_pattern;
}

// Programs mostly fill a buffer from its start.
void poison_leave_unused(const struct block *block) {
  // Further into a big one, even a look might take a page fault.
  size_t most = page_has(block->page, HOLDS_ONE_BLOCK) ? PIECE_BYTES : block->size;
  if (!looks_unused(block->start + block->size - sizeof(uint64_t))) return;
  for (unsigned reach = 1; 2 * bytes_reached(reach) <= most; reach++) {
    size_t bytes = bytes_reached(reach);
    if (bytes < options.poison || bytes > block->size / 2 || !looks_unused(block->start + bytes))
      continue;
    record_set_reach(record_of_block(block), reach);
    return;
  }
}

// The piece after `piece`, which starts empty at the block's start; empty at the end.
static struct range next_piece(const struct block *block, struct range piece) {
  uintptr_t end = rear_canary_end(block), at = piece.end;
  unsigned reach = record_reach(record_of_block(block));
  // A walk may have the size of an earlier block.
  if (reach && bytes_reached(reach) <= block->size / 2)
    return at == block->start
               ? range_at(at, bytes_reached(reach))
               : (struct range){max_size(at, block->start + block->size - LAST_BYTES), end};
  uintptr_t tail = align_down(block->start + block->size - 1, PIECE_BYTES);
  if (at == block->start)
    return (struct range){at, min_size(end, align_up(at + LONG_REAR_CANARY, PIECE_BYTES))};
  if (page_has(block->page, HOLDS_ONE_BLOCK)) at = max_size(at, tail);
  return (struct range){at, at < tail ? at + PIECE_BYTES : end};
}

#define FOR_EACH_PIECE(piece, block)                                                               \
  for (struct range(piece) = range_at((block)->start, 0);                                          \
       (piece) = next_piece(block, piece), (piece).start < (piece).end;)

// The pieces between a big block's ends are left as they are if they hold only zeros, since the
// program may never have touched them.
RACY static bool may_be_left(const struct block *block, struct range piece) {
  return piece.start != block->start && piece.end != rear_canary_end(block) &&
         load_word(piece.end - sizeof(uint64_t)) != POISON && load_word(piece.start) != POISON;
}

void poison_write(const struct block *block) {
  uintptr_t spare_canary = max_size(front_canary_start(block), freed_front_canary(block).end);
  if (spare_canary < block->start) pattern_fill(spare_canary, block->start, POISON);
  FOR_EACH_PIECE (piece, block) {
    bool left = may_be_left(block, piece) && load_word(piece.start) == 0 &&
                pattern_is_intact(piece.start, piece.end, 0);
    if (!left) fill_block(piece.start, POISON, piece.end - piece.start);
  }
}

RACY struct damage poison_damage(const struct block *block) {
  struct damage all = {0};
  FOR_EACH_PIECE (piece, block) {
    uint64_t pattern = may_be_left(block, piece) ? 0 : POISON;
    if (likely(pattern_is_intact(piece.start, piece.end, pattern))) continue;
    // One of its middle words tells a poisoned piece whose ends have both been overwritten.
    if (load_word(align_down(piece.start + (piece.end - piece.start) / 2, sizeof pattern)) ==
        POISON)
      pattern = POISON;
    struct damage found = pattern_damage(piece.start, piece.end, pattern);
    all = (struct damage){all.start ? all.start : found.start, found.end};
  }
  return all;
}

RACY bool freed_block_is_intact(const struct block *block) {
  struct range front = freed_front_canary(block);
  if (!pattern_is_intact(front.start, front.end, block->page->canary)) return false;
  if (block->room_end - block->start <= LONG_REAR_CANARY)
    return pattern_is_intact(block->start, block->room_end, POISON);
  return poison_damage(block).start == 0;
}
