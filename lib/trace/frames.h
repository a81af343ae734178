// The frames of one stack, as each of the unwinders collects them.
#pragma once

#include "elf/loader.h"

// Our own frames are left out wherever they occur, since they depend on the options.
enum { MAX_OWN_FRAMES = 32 };

struct frames {
  uint64_t *items;
  uint32_t capacity;
  uint32_t count;
  uintptr_t from_sp;       // leading frames below this belong to the unwinding itself
  bool has_new_address;    // one that no stack had before
  uintptr_t first_address; // of items[0], as the process counts it
  // If not NULL, the first frame for which it is false is the last.
  bool (*goes_past)(uint64_t frame);
};

// Above a user address lies at most a pointer authentication code.
static inline uintptr_t code_address(uint64_t word) { return word & ((UINT64_C(1) << 48) - 1); }

// Takes the next frame, unless it is one to leave out. Returns whether more are wanted.
static inline bool frames_add(struct frames *frames, uintptr_t address, uint64_t frame) {
  if (object_contains(&own_library, address)) return true;
  if (frames->count == 0) frames->first_address = address;
  frames->items[frames->count++] = frame;
  return frames->count < frames->capacity && (!frames->goes_past || frames->goes_past(frame));
}

// Whether the frame with this stack pointer comes before the first that is wanted.
static inline bool frames_skips(struct frames *frames, uintptr_t sp) {
  if (sp < frames->from_sp) return true;
  frames->from_sp = 0;
  return false;
}
