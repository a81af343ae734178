#include "api/claim.h"

#include "base/options.h"

void claim_dispute(const struct block *block, const struct claim *claim, size_t size) {
  bool same_family = family_of(block->state) == claim->family;
  if (!(same_family ? options.new_delete_type_mismatch : options.alloc_dealloc_mismatch)) return;
  struct error error = error_about(block);
  error.kind = same_family ? ERROR_SIZE_MISMATCH : ERROR_FAMILY_MISMATCH;
  error.moment = FOUND_AT_CALL;
  error.function = claim->function;
  error.address = block->start;
  error.claimed_size = size;
  report_error(&error);
}
