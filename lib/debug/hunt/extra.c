#include "debug/hunt/extra.h"

#include "base/options.h"
#include "base/sparse_table.h"
#include "debug/hunt/credit.h"
#include "trace/store.h"

enum {
  BLOCKS_PER_GUARD_EARNED = 24,
  // Each doubling of a stack's blocks leaves so many percent more of the credit to others.
  RESERVE_PER_DOUBLING = 5,
  MOST_RESERVE = 70,
  // A size that is new to a busy stack may be the odd input. It counts as this many blocks.
  RANK_OF_NEW_SIZE = 32,
  SIZE_BITS = 1 << 21,
  WORD_BITS = 64,
};

static struct credit credit;
static struct sparse_table blocks_by_stack, sizes_seen;

static uint32_t count_block(stack_id stack) {
  uint32_t *blocks = sparse_make(&blocks_by_stack, stack, sizeof *blocks);
  if (!blocks) return UINT32_MAX;
  uint32_t count = load_relaxed(blocks);
  count += count < UINT32_MAX;
  store_relaxed(blocks, count);
  return count;
}

// A collision passes a new size over.
static bool is_new_size(stack_id stack, size_t size) {
  size_t number = hash_word(hash_word(1, stack), size) % SIZE_BITS;
  uint64_t *word = sparse_make(&sizes_seen, number / WORD_BITS, sizeof *word);
  uint64_t bit = UINT64_C(1) << number % WORD_BITS;
  return word && !(load_relaxed(word) & bit) &&
         !(__atomic_fetch_or(word, bit, __ATOMIC_RELAXED) & bit);
}

static int64_t guards_worth(size_t size) {
  enum { BYTES_PER_GUARD = 16 * KiB, DEAREST = 16 };
  return (int64_t)min_size(1 + size / BYTES_PER_GUARD, DEAREST);
}

bool extra_picks(struct thread *thread, size_t size, stack_id stack, size_t percent_full) {
  // At random, so that no pattern of allocations can stay between the guards.
  if (random_quick(&thread->quick_random) % BLOCKS_PER_GUARD_EARNED == 0) credit_earn(&credit, 1);
  uint32_t rank = count_block(stack);
  if (rank > RANK_OF_NEW_SIZE && is_new_size(stack, size)) rank = RANK_OF_NEW_SIZE;
  size_t reserve = min_size((size_t)floor_log2(rank) * RESERVE_PER_DOUBLING, MOST_RESERVE);
  if (percent_full + reserve >= 100 || !credit_exceeds(&credit, options.guard_extra, reserve))
    return false;
  credit_spend(&credit, guards_worth(size));
  return true;
}
