// Known bytes around and inside blocks, and finding those that have changed.
#pragma once

#include "base/libc.h"

enum {
  // Recorded blocks have at least this much on each side, unless a guard is there instead.
  LEAST_FRONT_CANARY = SECURE ? 16 : 0,
  LEAST_REAR_CANARY = SECURE ? 8 : 0,
  MOST_FRONT_CANARY = 256,
  // In a big room, the rear one ends at the first such boundary after so many bytes, so that it
  // seldom takes a page of memory for itself.
  REAR_CANARY_BOUNDARY = 4096,
  LONG_REAR_CANARY = 128,
  POISON_BYTE = 0xdf,
  JUNK_BYTE = 0xbe,
};

#define EVERY_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))
#define POISON EVERY_BYTE(POISON_BYTE)

// What new blocks are filled with, as a pattern. It may be changed at start-up.
extern HIDDEN uint64_t junk_pattern;

// Eight secret bytes, none of them a value that programs commonly write.
uint64_t canary_from(uint64_t random);

// A plain block's canary is one word: straight after it, or else the last of the slot, of which
// only the `slack` bytes after the block count.
ALWAYS_INLINE uintptr_t word_canary_address(uintptr_t slot_end, size_t slack) {
  return slot_end - max_size(slack, sizeof(uint64_t));
}

// Nonzero bytes mark the damage; the lowest is the first after the block.
ALWAYS_INLINE uint64_t word_canary_damage(uintptr_t slot_end, size_t slack, uint64_t canary) {
  size_t reach = max_size(slack, sizeof(uint64_t));
  return (load_word(slot_end - reach) ^ canary) >> (reach - slack) * 8;
}

// For a new block, whose last bytes must not show the part of the canary that others use.
ALWAYS_INLINE void word_canary_write(uintptr_t slot_end, size_t slack, uint64_t canary) {
  size_t reach = max_size(slack, sizeof(uint64_t)), hidden = (reach - slack) * 8;
  store_word(slot_end - reach, canary >> hidden << hidden);
}

// Leaves the block's own bytes as they are.
static inline void word_canary_rewrite(uintptr_t slot_end, size_t slack, uint64_t canary) {
  size_t reach = max_size(slack, sizeof(uint64_t));
  uint64_t ours = ~UINT64_C(0) << (reach - slack) * 8;
  store_word(slot_end - reach, (load_word(slot_end - reach) & ~ours) | (canary & ours));
}

// A pattern repeats a word, so that each byte depends on its address alone.
ALWAYS_INLINE uint64_t pattern_at(uintptr_t address, uint64_t pattern) {
  unsigned bits = (unsigned)address * 8 & 63;
  return pattern >> bits | pattern << (-bits & 63);
}

typedef uint64_t word_pair __attribute__((vector_size(16), aligned(1), may_alias));

ALWAYS_INLINE void pattern_fill(uintptr_t start, uintptr_t end, uint64_t pattern) {
  if (unlikely(end - start < sizeof pattern)) {
    for (; start < end; start++) *(uint8_t *)start = (uint8_t)pattern_at(start, pattern);
    return;
  }
  uint64_t word = pattern_at(start, pattern);
  for (; unlikely(start + 4 * sizeof(word_pair) < end); start += 4 * sizeof(word_pair)) {
    word_pair *four = (word_pair *)start;
    four[0] = four[1] = four[2] = four[3] = (word_pair){word, word};
  }
  for (; start + sizeof(word_pair) < end; start += sizeof(word_pair))
    *(word_pair *)start = (word_pair){word, word};
  if (start + sizeof word < end) store_word(start, word);
  store_word(end - sizeof word, pattern_at(end, pattern));
}

// A short run is not worth a call, and a secret pattern cannot have one.
ALWAYS_INLINE void fill_block(uintptr_t start, uint64_t pattern, size_t size) {
  enum { INLINE_FILL_BYTES = 256 };
  if (size <= INLINE_FILL_BYTES || pattern != EVERY_BYTE(pattern & UINT8_MAX))
    pattern_fill(start, start + size, pattern);
  else
    fill_bytes(start, (uint8_t)pattern, size);
}

ALWAYS_INLINE bool pattern_is_intact(uintptr_t start, uintptr_t end, uint64_t pattern) {
  uint64_t damage = 0;
  if (unlikely(end - start < sizeof pattern)) {
    for (; start < end; start++)
      damage |= *(const uint8_t *)start ^ (uint8_t)pattern_at(start, pattern);
    return damage == 0;
  }
  uint64_t word = pattern_at(start, pattern);
  word_pair wide = {0, 0};
  for (; start + 4 * sizeof(word_pair) < end; start += 4 * sizeof(word_pair)) {
    const word_pair *four = (const word_pair *)start;
    wide |= ((four[0] ^ word) | (four[1] ^ word)) | ((four[2] ^ word) | (four[3] ^ word));
  }
  for (; start + sizeof(word_pair) < end; start += sizeof(word_pair))
    wide |= *(const word_pair *)start ^ word;
  if (start + sizeof word < end) damage = load_word(start) ^ word;
  damage |= load_word(end - sizeof word) ^ pattern_at(end, pattern);
  return (damage | wide[0] | wide[1]) == 0;
}

// From the first changed byte to after the last; empty if there is none.
struct damage {
  uintptr_t start, end;
};

struct damage pattern_damage(uintptr_t start, uintptr_t end, uint64_t pattern);

// The same for whole aligned chunks. Sizes come in no order that the processor could guess, so
// these take four at a time, which may overlap, and need no branch for up to 64 bytes.
enum { CHUNK_BYTES = sizeof(word_pair), CHUNK_STEP = 4 * CHUNK_BYTES };

ALWAYS_INLINE word_pair *chunk_at(uintptr_t address) { return (word_pair *)address; }

ALWAYS_INLINE void chunks_fill(uintptr_t start, size_t size, uint64_t pattern) {
  word_pair pair = {pattern, pattern};
  for (; unlikely(size > CHUNK_STEP); start += CHUNK_STEP, size -= CHUNK_STEP) {
    word_pair *four = chunk_at(start);
    four[0] = four[1] = four[2] = four[3] = pair;
  }
  size_t last = size - CHUNK_BYTES, inner = last / 2 & CHUNK_BYTES;
  *chunk_at(start) = *chunk_at(start + inner) = *chunk_at(start + last - inner) =
      *chunk_at(start + last) = pair;
}

ALWAYS_INLINE word_pair chunks_damage(uintptr_t start, size_t size, uint64_t pattern) {
  word_pair damage = {0, 0};
  for (; unlikely(size > CHUNK_STEP); start += CHUNK_STEP, size -= CHUNK_STEP) {
    const word_pair *four = chunk_at(start);
    damage |= (four[0] ^ pattern) | (four[1] ^ pattern) | (four[2] ^ pattern) | (four[3] ^ pattern);
  }
  size_t last = size - CHUNK_BYTES, inner = last / 2 & CHUNK_BYTES;
  return damage | (*chunk_at(start) ^ pattern) | (*chunk_at(start + inner) ^ pattern) |
         (*chunk_at(start + last - inner) ^ pattern) | (*chunk_at(start + last) ^ pattern);
}

ALWAYS_INLINE bool chunk_is_zero(word_pair chunk) { return (chunk[0] | chunk[1]) == 0; }
