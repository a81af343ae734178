#include "report/echo.h"

enum { MOST_KNOWN = 256 };

// By allocation stack rather than by block, since one bad call may meet any number of blocks.
static struct known {
  stack_id allocation;
  enum error_kind kind;
  enum error_access access;
  ptrdiff_t start, end;
} known[MOST_KNOWN];
static size_t count;

static struct known *entry_for(const struct error *error) {
  for (struct known *entry = known; entry < known + count; entry++)
    if (entry->allocation == error->block.allocated_by.stack && entry->kind == error->kind &&
        entry->access == error->access)
      return entry;
  return NULL;
}

bool is_echo(const struct error *error) {
  if (error->access == ACCESS_NONE) return false;
  uintptr_t origin = error->block.start + (error->kind == ERROR_OVERFLOW ? error->block.size : 0);
  ptrdiff_t start = (ptrdiff_t)(error->address - origin);
  struct known *entry = entry_for(error);
  if (error->moment != FOUND_AT_CALL) return entry && start >= entry->start && start < entry->end;

  ptrdiff_t end;
  if (error->length == 0 || __builtin_add_overflow(start, error->length, &end)) end = PTRDIFF_MAX;
  if (entry) {
    if (start < entry->start) entry->start = start;
    if (end > entry->end) entry->end = end;
  } else if (count < MOST_KNOWN) {
    known[count++] =
        (struct known){error->block.allocated_by.stack, error->kind, error->access, start, end};
  }
  return false;
}
