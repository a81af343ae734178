// The executable and the shared objects that stacks have passed through, known by a number that
// starts at 1. A module that is unloaded keeps its number, and gets it back if it is loaded again.
// Nothing here allocates from the heap. No allocator lock may be held.
#pragma once

#include "base/compiler.h"

enum { MODULE_BUILD_ID_BYTES = 32, MODULE_SHIFT = 48 };

struct module {
  const char *path; // absolute, unless there is no file; valid for ever, like build_id
  const uint8_t *build_id;
  uint32_t build_id_size; // 0 if it has none
  bool unloaded;          // then the addresses are where it was last
  uintptr_t load_bias;
  uintptr_t start, end;
  uint64_t fingerprint; // of the build id, or else the file name: the same in every run
};

// The highest number in use.
uint32_t module_count(void);
// For 0 or an unused number, a module with an empty path. Takes no lock.
struct module module_by_number(uint32_t number);
// The module that `address`, of code or data, lies in just now; 0 if there is none.
uint32_t module_at(uintptr_t address);
// Encodes an address as stats/format.h describes a frame.
uint64_t frame_at(uintptr_t address);

// Counts the times that a module was added, loaded again or unloaded.
extern HIDDEN uint32_t module_changes;

// For the rest of this layer, under the store's lock.
uint64_t frame_at_locked(uintptr_t address);
// Notices the modules that have been unloaded, and tells `forget` where each was.
void modules_refresh(void (*forget)(uintptr_t start, uintptr_t end));
