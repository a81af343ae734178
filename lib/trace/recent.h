// One thread's recent walks, as a tree of the stack words that each depended on. Confirming those
// words takes loads that do not wait for each other, and yields the stack's id at once.
#pragma once

#include "trace/rule_unwinder.h"
#include "trace/stack.h"

// A stack as one thread meets it at one depth.
struct sighting {
  stack_id stack;
  int32_t countdown; // for the caller to use; it starts at 0, and may be forgotten
};

// The words of a walk from where it parted from an earlier one.
struct branch {
  uintptr_t origin; // the earlier walk's word that differed, or for a trunk the frame record
  struct sighting sighting;
  uint16_t shared_words; // how many of the walk's words come before these
  uint16_t word_count;
  struct stack_word words[]; // and one more that never matches
};

// Zeroed, it is empty but may not be searched.
struct recent {
  // Open addressing by origin and first value, at most half full: a branch's offset, or 0.
  uint32_t *slots;
  size_t mask;
  char *branches;
  size_t bytes, used_bytes;
  size_t branch_count;
};

// Where a search ended, and so where the new walk belongs.
struct parting {
  uintptr_t origin;
  uint32_t shared_words;
};

static inline size_t recent_home(uintptr_t origin, uint32_t value) {
  return ((origin << 13 ^ value) * UINT64_C(0x9e3779b97f4a7c15)) >> 40;
}

ALWAYS_INLINE uint32_t value_at(const char *record, int32_t offset) {
  return (uint32_t)load_word((uintptr_t)(record + offset));
}

// A word is read only if all before it matched, so only where a walk would read.
ALWAYS_INLINE const struct stack_word *first_difference(const struct stack_word *word,
                                                        const char *record) {
  for (;; word += 4) {
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++)
      if (unlikely(value_at(record, word[i].offset) != word[i].value)) return word + i;
  }
}

// The branch that ends in the stack above `record`; else NULL, and `parting` is set.
ALWAYS_INLINE struct branch *recent_find(const struct recent *recent, uintptr_t record,
                                         struct parting *parting) {
  *parting = (struct parting){.origin = record};
  for (size_t at = recent_home(record, value_at((const char *)record, sizeof(uint64_t)));;) {
    uint32_t offset = recent->slots[at & recent->mask];
    if (unlikely(offset == 0)) return NULL;
    struct branch *branch = (void *)(recent->branches + offset);
    if (unlikely(branch->origin != parting->origin)) {
      at++;
      continue;
    }
    const struct stack_word *word = first_difference(branch->words, (const char *)record);
    if (likely(word == branch->words + branch->word_count)) return branch;
    *parting =
        (struct parting){(uintptr_t)word, branch->shared_words + (uint32_t)(word - branch->words)};
    at = recent_home((uintptr_t)word, value_at((const char *)record, word->offset));
  }
}

// Makes it empty and fit to search. False when out of memory.
bool recent_reset(struct recent *recent);
// Adds the walker's last walk. When there is no room, it grows or starts afresh instead, and
// returns NULL.
struct branch *recent_add(struct recent *recent, struct parting parting,
                          const struct walker *walker, stack_id stack);
