// A block's size, and who allocated and freed it. Only this file knows the packing.
#pragma once

#include "base/assert.h"
#include "report/error.h"

// Each word has an event, which is a stack below a thread id. Above that, `allocated` has the
// block's weight, the reach of its poison, and its size, which means nothing in a single page.
// `freed` has the stack that allocated an earlier block in the slot.
struct slot_record {
  uint64_t allocated, freed;
};

enum { EVENT_BITS = 42, WEIGHT_BITS = 2, REACH_SHIFT = 44, SIZE_SHIFT = 47 };

// In secure mode, how many samples fell on the block, or this if it counts for itself.
enum { WEIGHT_EXACT = (1 << WEIGHT_BITS) - 1 };

#define EVENT_MASK ((UINT64_C(1) << EVENT_BITS) - 1)

ALWAYS_INLINE uint64_t event_packed(struct event event) {
  ASSERT(event.tid >> (EVENT_BITS - STACK_ID_BITS) == 0);
  return (uint64_t)event.tid << STACK_ID_BITS | event.stack;
}

ALWAYS_INLINE struct event event_in(uint64_t word) {
  return (struct event){.stack = word & ((1U << STACK_ID_BITS) - 1),
                        .tid = (uint32_t)((word & EVENT_MASK) >> STACK_ID_BITS)};
}

ALWAYS_INLINE size_t record_size(const struct slot_record *record) {
  return load_relaxed(&record->allocated) >> SIZE_SHIFT;
}

ALWAYS_INLINE unsigned record_weight(const struct slot_record *record) {
  return load_relaxed(&record->allocated) >> EVENT_BITS & WEIGHT_EXACT;
}

// 0, unless core/page/poison.c has set it since the block was allocated.
ALWAYS_INLINE unsigned record_reach(const struct slot_record *record) {
  return load_relaxed(&record->allocated) >> REACH_SHIFT & ((1 << (SIZE_SHIFT - REACH_SHIFT)) - 1);
}

ALWAYS_INLINE void record_set_reach(struct slot_record *record, unsigned reach) {
  store_relaxed(&record->allocated, record->allocated | (uint64_t)reach << REACH_SHIFT);
}

// 0 if the slot is known to have held no other block.
ALWAYS_INLINE stack_id record_earlier(const struct slot_record *record) {
  return (stack_id)(load_relaxed(&record->freed) >> EVENT_BITS);
}

ALWAYS_INLINE struct event record_allocation(const struct slot_record *record) {
  return event_in(load_relaxed(&record->allocated));
}

ALWAYS_INLINE struct event record_free(const struct slot_record *record) {
  return event_in(load_relaxed(&record->freed));
}

ALWAYS_INLINE void record_set_allocation(struct slot_record *record, size_t size,
                                         struct event event, unsigned weight) {
  store_relaxed(&record->allocated, (uint64_t)size << SIZE_SHIFT | (uint64_t)weight << EVENT_BITS |
                                        event_packed(event));
}

ALWAYS_INLINE void record_set_free(struct slot_record *record, struct event event) {
  store_relaxed(&record->freed, (load_relaxed(&record->freed) & ~EVENT_MASK) | event_packed(event));
}

// For a new block. Of the earlier ones it keeps the last from another stack, which says the most.
ALWAYS_INLINE void record_write(struct slot_record *record, size_t size, struct event event,
                                unsigned weight) {
  stack_id last = record_allocation(record).stack, earlier = record_earlier(record);
  if (last != event.stack || !earlier) earlier = last;
  store_relaxed(&record->freed, (uint64_t)earlier << EVENT_BITS);
  record_set_allocation(record, size, event, weight);
}

// While a block is live, the place of its free holds the alignment that operator new was given.
ALWAYS_INLINE void record_set_new_alignment(struct slot_record *record, size_t alignment) {
  record_set_free(record, (struct event){.stack = floor_log2(alignment) + 1});
}

// 0 if it was given none.
ALWAYS_INLINE size_t record_new_alignment(const struct slot_record *record) {
  return (size_t)1 << record_free(record).stack % 64 >> 1;
}
