#include "engine/mismatch/alignment.h"

#include "base/side_stack.h"
#include "core/page/blame.h"
#include "debug/tracked.h"
#include "engine/mismatch/hidden_operators.h"
#include "engine/mismatch/replaced_operators.h"

bool aligned_new_was_used;

static bool find_live(const void *pointer, struct block *block) {
  return block_near((uintptr_t)pointer, block) && is_live(block->state) &&
         block->start == (uintptr_t)pointer && page_has(block->page, HAS_RECORDS);
}

void alignment_note(void *pointer, size_t alignment) {
  struct block block;
  if (!find_live(pointer, &block)) return;
  record_set_new_alignment(record_of_block(&block), alignment);
  if (!load_relaxed(&aligned_new_was_used)) store_relaxed(&aligned_new_was_used, true);
}

// An operator of the program's own may be built on any of ours.
static bool is_excused(const struct block *block) {
  enum hidden_operator any = HIDDEN_NEW | HIDDEN_DELETE | HIDDEN_ARRAY;
  return operator_new_is_replaced() || operator_delete_is_replaced() ||
         may_come_through(block_allocation_stack(block), any) ||
         may_come_through(tracked_stack(this_thread.state), any) || operators_are_bypassed();
}

void alignment_check(void *pointer, const struct claim *claim, size_t size, size_t alignment) {
  NEEDS_STACK(alignment_check, pointer, claim, size, alignment);
  struct block block;
  if (!options.new_delete_type_mismatch || !find_live(pointer, &block)) return;
  size_t own = record_new_alignment(record_of_block(&block));
  if (likely(own == alignment) || family_of(block.state) != claim->family ||
      (size != SIZE_UNKNOWN && size != block.size) || this_thread.locks_held || is_excused(&block))
    return;
  struct error error = error_about(&block);
  error.kind = ERROR_SIZE_MISMATCH;
  error.moment = FOUND_AT_CALL;
  error.function = claim->function;
  error.address = block.start;
  error.alignment = own;
  error.claimed_alignment = alignment;
  report_error(&error);
}
