// Which memory an unwinder may read, with as few system calls as can be.
#pragma once

#include "base/os/os.h"
#include "base/range.h"

// Where the process's first stack can lie. The kernel maps nothing else there.
extern HIDDEN struct range first_stack_area;

void extent_init(void);

// The end of the first stack if the caller runs on it, and `address` is between the two; else 0.
static inline uintptr_t first_stack_end_above(uintptr_t address) {
  uintptr_t here = (uintptr_t)__builtin_dwarf_cfa();
  bool between =
      here >= first_stack_area.start && here <= address && address < first_stack_area.end;
  return between ? first_stack_area.end : 0;
}

static inline bool stack_can_be_read(uintptr_t address) {
  return first_stack_end_above(address) || os_can_read(address);
}
