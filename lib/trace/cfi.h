// Call frame information: what .eh_frame says about one instruction. See DWARF 5, section 6.4, and
// the Linux Standard Base on exception frames.
#pragma once

#include "base/arch/arch.h"
#include "trace/dwarf_reader.h"

// Where the caller's value of a register is. The CFA is the caller's stack pointer.
enum cfi_place {
  CFI_UNCHANGED,
  CFI_UNDEFINED,
  CFI_AT_OFFSET, // from the CFA
  CFI_IS_OFFSET,
  CFI_IN_REGISTER,
  CFI_AT_EXPRESSION,
  CFI_IS_EXPRESSION,
};

struct cfi_rule {
  enum cfi_place place;
  uint32_t size; // of an expression
  int64_t value; // an offset, a register's number or an expression's address
};

struct cfi_row {
  struct cfi_rule cfa; // CFI_IS_OFFSET, from `cfa_register`, or CFI_IS_EXPRESSION
  uint64_t cfa_register;
  struct cfi_rule registers[REGISTER_COUNT];
  uint64_t return_register;
  bool is_signal_frame; // the caller was interrupted, and made no call
};

static inline struct reader cfi_expression(const struct cfi_rule *rule) {
  return (struct reader){(uintptr_t)rule->value, (uintptr_t)rule->value + rule->size, false};
}

// NULL if there is none, or it makes no sense. The row is too big for a small stack, so there is
// just one, under the store's lock.
const struct cfi_row *cfi_find(uintptr_t instruction);
