#include "debug/novelty.h"

#include "trace/callers.h"
#include "trace/modules.h"
#include "trace/store.h"

enum {
  START_FRAMES = 6,
  INTERNAL_FRAMES = 3,
  FIRST_SLOTS = 1024,
  MOST_SLOTS = 1 << 20,
  GROWTH = 4
};

// Hashes of frames and of starts, under the store's lock. Open addressing, at most half full.
static uint32_t *seen;
static size_t slots, used;

static uint32_t *slot_for(uint32_t hash) {
  size_t at = hash;
  while (seen[at &= slots - 1] != 0 && seen[at] != hash) at++;
  return &seen[at];
}

static bool make_room(void) {
  if (used < slots / 2) return true;
  size_t old_slots = slots, wanted = slots ? slots * GROWTH : FIRST_SLOTS;
  uint32_t *old = seen,
           *grown = wanted <= MOST_SLOTS ? store_allocate(wanted * sizeof *seen) : NULL;
  if (!grown) return false;
  seen = grown;
  slots = wanted;
  for (size_t i = 0; i < old_slots; i++)
    if (old[i]) *slot_for(old[i]) = old[i];
  return true;
}

// Nothing is new that cannot be kept.
static bool is_new(uint64_t key, bool kept) {
  uint32_t hash = (uint32_t)key | 1U << 31;
  bool has_room = make_room();
  if (!seen || *slot_for(hash)) return false;
  if (has_room && kept) {
    *slot_for(hash) = hash;
    used++;
  }
  return has_room && kept;
}

enum novelty novelty_of(stack_id id) {
  struct stack stack = stack_by_id(id);
  uint32_t inside = frames_inside_libc(stack);
  if (inside < INTERNAL_FRAMES) inside = 0;
  if (!store_lock()) return NOVELTY_REST;
  uint64_t start = 1;
  bool has_new_call = false;
  for (uint32_t i = inside; i < stack.depth; i++) {
    if (i < START_FRAMES) start = hash_word(start, stack.frames[i]);
    // Generated code has no end of addresses.
    has_new_call |= is_new(hash_word(0, stack.frames[i]), stack.frames[i] >> MODULE_SHIFT != 0);
  }
  // Calls keep the last half of the table.
  bool has_new_start = is_new(start, used < MOST_SLOTS / 4);
  store_unlock();
  if (inside && !has_new_call) return NOVELTY_INTERNAL;
  return has_new_call ? NOVELTY_CALL : has_new_start ? NOVELTY_START : NOVELTY_REST;
}
