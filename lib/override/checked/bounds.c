#include "override/checked/bounds.h"

#include "core/page/blame.h"
#include "override/checked/checked.h"

#include <string.h>
#include <wchar.h>

void bounds_report(const char *function, enum access access, const void *pointer, size_t size) {
  uintptr_t address = (uintptr_t)pointer;
  struct block block;
  if (is_inside(IN_PRIVATE_CALL) || !block_near(address, &block)) return;
  block = block_meant_by(block, address, size);
  if (tag_of(block.state) == SLOT_BUSY) return;
  struct error error = error_of_access(&block, address);
  error.access = access;
  error.moment = FOUND_AT_CALL;
  error.function = function;
  error.length = size;
  if (error.kind == ERROR_UNDERFLOW) error.length = min_size(size, block.start - address);
  if (error.kind == ERROR_OVERFLOW) {
    error.address = max_size(address, block.start + block.size);
    error.length = size - min_size(size, error.address - address);
  }
  report_error(&error);
}

static size_t length_of(const void *string, size_t limit, size_t unit) {
  // Some versions of libc overflow on a limit that reaches past the end of memory.
  limit = min_size(limit, PTRDIFF_MAX / sizeof(wchar_t) / 2);
  return unit == 1 ? ORIGINAL(strnlen)(string, limit) : ORIGINAL(wcsnlen)(string, limit);
}

size_t check_string(const char *function, const void *string, size_t limit, size_t unit) {
  size_t room = unit == 1 ? room_at(string) : room_at(string) / sizeof(wchar_t);
  size_t length = length_of(string, min_size(limit, room), unit);
  if (likely(length < room || limit <= room)) return length;
  bounds_report(function, ACCESS_READ, string, 0);
  return length_of(string, limit, unit);
}
