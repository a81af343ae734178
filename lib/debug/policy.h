// Which blocks get a guard when the options name none. A bug belongs to a code path, and a few
// paths make nearly all blocks. So the first blocks of every stack are guarded, and ever fewer
// later, within a budget of time and one of memory.
#pragma once

#include "core/heap/thread.h"

enum { KEPT_PER_STACK = 4 };

// Threads change it without a lock, except `kept`. A lost update costs a guard more or less.
struct stack_history {
  uint32_t blocks; // about
  uint32_t guarded;
  int32_t live; // of those
  uint8_t novelty;
  uint8_t next_kept;
  uintptr_t kept[KEPT_PER_STACK]; // its last freed guarded blocks, under the quarantine's lock
};

void policy_init(void);

// NULL, or else empty, unless policy_picks has seen the stack.
struct stack_history *policy_history(stack_id stack);

// A big block counts for more, since a guard adds less to what it costs anyway.
ALWAYS_INLINE int32_t policy_weight(size_t size) {
  enum { BYTES_PER_WEIGHT = 4096, HEAVIEST = 8 };
  return (int32_t)min_size(1 + size / BYTES_PER_WEIGHT, HEAVIEST);
}

// For most blocks this is all. If it returns false, ask policy_picks.
ALWAYS_INLINE bool policy_passes_over(struct sighting *sighting, size_t size) {
  if (unlikely(sighting->countdown <= policy_weight(size))) return false;
  sighting->countdown -= policy_weight(size);
  return true;
}

bool policy_picks(struct thread *thread, struct sighting *sighting, size_t size);

// For the first moments of a process, in which it may well end.
bool policy_is_starting(void);

// Secure mode asks this first, to save capturing a stack. `wrappers` counts the frames of libc and
// libstdc++ that it starts with.
bool policy_may_pick(size_t size, uint32_t wrappers);

// Whether the stack has had a few guarded blocks, and freed nearly all of them.
bool policy_expects_brief_life(stack_id stack);

// For a block that it picked: +1 once it has its guard, and -1 when it is freed.
void policy_count_live(stack_id stack, int32_t change);

// For a big block that it did not pick: whether there is time to make it inaccessible while it is
// in quarantine.
bool policy_affords_seal(size_t size);

// For such a block with a mapping of its own: whether so many come and go that the mapping is
// better kept for the next.
bool policy_spares_mapping(void);

// Whether there is time to poison and check so many bytes, which the program may not have used.
// There always is, but for a hot stack in debug mode.
bool policy_affords_poison(stack_id stack, size_t size);

void policy_follow_threads(size_t count);

// A process that forks often affords fewer guards, and its children have to earn theirs.
void policy_note_fork(bool in_child);

// In a forked child.
void policy_republish(void);
