#include "engine/mismatch/mismatch.h"

#include "debug/tracked.h"
#include "engine/mismatch/hidden_operators.h"
#include "engine/mismatch/replaced_operators.h"

#include <string.h>

bool delete_takes_malloc;

// Each family can be built on those before it: new[] on new, and either on malloc. So a block may
// have been made, or may be coming back, through an operator of the program's own.
static bool is_excused(const struct block *block, const struct claim *claim) {
  enum family family = family_of(block->state);
  if (claim->family != FAMILY_MALLOC && family <= claim->family && operator_new_is_replaced())
    return true;
  if (family == claim->family) return false;
  if (family == FAMILY_MALLOC && load_relaxed(&delete_takes_malloc)) return true;
  if (family < claim->family)
    return may_come_through(block_allocation_stack(block),
                            family == FAMILY_MALLOC ? HIDDEN_NEW : HIDDEN_ARRAY);
  // No operator delete is built on realloc.
  if (claim->resizes) return false;
  return operator_delete_is_replaced() ||
         may_come_through(tracked_stack(this_thread.state),
                          claim->family == FAMILY_MALLOC ? HIDDEN_DELETE : HIDDEN_ARRAY);
}

void claim_dispute(const struct block *block, const struct claim *claim, size_t size) {
  bool same_family = family_of(block->state) == claim->family;
  if (!(same_family ? options.new_delete_type_mismatch : options.alloc_dealloc_mismatch)) return;
  if (is_excused(block, claim) || (!same_family && operators_are_bypassed())) return;
  struct error error = error_about(block);
  error.kind = same_family ? ERROR_SIZE_MISMATCH : ERROR_FAMILY_MISMATCH;
  error.moment = FOUND_AT_CALL;
  error.function = claim->function;
  error.address = block->start;
  error.claimed_size = size;
  report_error(&error);
}
