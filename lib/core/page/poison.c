#include "core/page/poison.h"

enum { PIECE_BYTES = 4096 };

// The piece after `piece`, which starts empty at the block's start; empty at the end.
static struct range next_piece(const struct block *block, struct range piece) {
  uintptr_t end = rear_canary_end(block), at = piece.end;
  uintptr_t tail = align_down(block->start + block->size - 1, PIECE_BYTES);
  if (at == block->start)
    return (struct range){at, min_size(end, align_up(at + LONG_REAR_CANARY, PIECE_BYTES))};
  if (page_has(block->page, HOLDS_ONE_BLOCK)) at = max_size(at, tail);
  // An untouched piece starts with zero before the free, and so still does after it.
  while (at < tail && load_word(at) == 0) at += PIECE_BYTES;
  return (struct range){at, at < tail ? at + PIECE_BYTES : end};
}

#define FOR_EACH_PIECE(piece, block)                                                               \
  for (struct range(piece) = range_at((block)->start, 0);                                          \
       (piece) = next_piece(block, piece), (piece).start < (piece).end;)

void poison_write(const struct block *block) {
  uintptr_t spare_canary = max_size(front_canary_start(block), freed_front_canary(block).end);
  if (spare_canary < block->start) pattern_fill(spare_canary, block->start, POISON);
  FOR_EACH_PIECE (piece, block) fill_block(piece.start, POISON, piece.end - piece.start);
}

struct damage poison_damage(const struct block *block) {
  struct damage all = {0};
  FOR_EACH_PIECE (piece, block) {
    if (likely(pattern_is_intact(piece.start, piece.end, POISON))) continue;
    struct damage found = pattern_damage(piece.start, piece.end, POISON);
    all = (struct damage){all.start ? all.start : found.start, found.end};
  }
  return all;
}

bool freed_block_is_intact(const struct block *block) {
  struct range front = freed_front_canary(block);
  if (!pattern_is_intact(front.start, front.end, block->page->canary)) return false;
  if (block->room_end - block->start <= LONG_REAR_CANARY)
    return pattern_is_intact(block->start, block->room_end, POISON);
  return poison_damage(block).start == 0;
}
