// A page is a run of slices cut into slots of one size, numbered from 1. Its descriptor and the
// state of each slot lie elsewhere, out of the program's reach.
#pragma once

#include "base/random.h"
#include "core/memory/segment.h"
#include "core/page/record.h"
#include "trace/callers.h"

// Code outside this folder asks for a trait, so that a new kind is one more row below.
enum page_trait {
  HAS_RECORDS = 1 << 0,     // of where in its slot a block is, and who allocated and freed it
  HOLDS_ONE_BLOCK = 1 << 1, // which a struct single describes
  GUARDS_SLOTS = 1 << 2,    // inaccessible but for the slots of live blocks
  HAS_NO_OWNER = 1 << 3,    // whichever thread frees its block releases it
  GUARDS_WIDELY = 1 << 4,   // for the blocks that debug/policy.h picks
};

enum page_kind {
  PAGE_PLAIN = 0, // a block starts its slot, and its state gives its size
  PAGE_RECORDED = HAS_RECORDS,
  PAGE_GUARDED = HAS_RECORDS | GUARDS_SLOTS,
  PAGE_WIDELY_GUARDED = PAGE_GUARDED | GUARDS_WIDELY,
  PAGE_LARGE = HAS_RECORDS | HOLDS_ONE_BLOCK,
  PAGE_HUGE = HAS_RECORDS | HOLDS_ONE_BLOCK | HAS_NO_OWNER,
};

// A slot's state is a tag below a detail. In a plain page the detail is the slack after the block,
// less LEAST_CANARY; in the others, it is a free slot's link.
typedef uint16_t slot_state;
enum { TAG_BITS = 3, TAG_MASK = (1 << TAG_BITS) - 1, LEAST_CANARY = SECURE ? 1 : 0 };
enum slot_tag {
  SLOT_UNUSED,
  SLOT_FREE,
  SLOT_PENDING, // freed by another thread, and not yet collected
  SLOT_QUARANTINED,
  SLOT_LIVE,                 // plus its enum family
  SLOT_BUSY = SLOT_LIVE + 3, // being freed or resized
};

static inline enum slot_tag tag_of(slot_state state) { return (enum slot_tag)(state & TAG_MASK); }
static inline unsigned live_tag(enum family family) { return SLOT_LIVE + (unsigned)family; }
static inline bool is_live(slot_state state) {
  return tag_of(state) >= SLOT_LIVE && tag_of(state) < SLOT_BUSY;
}
static inline slot_state with_tag(slot_state state, enum slot_tag tag) {
  return (slot_state)((state & ~(unsigned)TAG_MASK) | tag);
}

// A state and 16 bits more. In a plain page those are the block's caller_id and FREED_REMOTELY; in
// the others, the block's offset in its slot.
union slot_cell {
  struct {
    slot_state state;
    uint16_t extra;
  };
  uint32_t whole;
};

// Set with SLOT_PENDING, and cleared when the owner collects the slot. The owner's own free leaves
// it alone, so in any other state it shows that two threads freed the block at once.
enum { FREED_REMOTELY = 1 << CALLER_ID_BITS };

ALWAYS_INLINE uint32_t cell_of(slot_state state, size_t extra) {
  return (uint32_t)extra << 16 | state;
}

static inline void cell_forget_remote_free(union slot_cell *cell) {
  store_relaxed(&cell->extra, load_relaxed(&cell->extra) & (FREED_REMOTELY - 1));
}

// `owner` is a struct thread, with this bit set if the fast path of free must keep out.
enum { OWNER_SLOW = 1, OWNER_NONE = 2 };

// thread_free is a tally of remote frees (stats/format.h) above these flags and the list's head.
enum {
  REMOTE_HEAD_MASK = 0xffff,
  REMOTE_ARMED = 1 << 16, // the page is set aside; the next remote free must tell the owner
  REMOTE_FIRED = 1 << 17, // one has, and the page stays until the owner has heard of it
};

// capacity = used + |free| + |local_free| + (capacity - extent), where used counts the live,
// quarantined and pending slots.
struct page {
  // Read by every thread, and fixed but for `owner` and `host_protected`.
  CACHE_ALIGNED uintptr_t base; // slot n starts at base + n * slot_size
  uint64_t slot_reciprocal;
  uintptr_t owner;
  uint64_t canary;
  union {
    uint64_t link_key; // in a plain page
    struct slot_record *records;
  };
  struct region_page *shown; // never NULL
  uint32_t slot_size;        // 0 in a single page
  uint32_t room_size;        // of a slot, less its guard
  uint16_t capacity;
  uint16_t poisoned_size; // of a free plain slot, from its start; the owner may change it
  uint8_t kind;
  bool unlisted;       // the region had no record for it
  bool host_protected; // the program has called mprotect on it

  // Written by the owner alone.
  CACHE_ALIGNED uint32_t free;
  uint32_t local_free;
  int32_t used;
  int32_t wake_used; // a free that leaves no more than this in use tells the heap
  uint64_t tally;
  struct list_node node;
  struct heap *heap;
  uint16_t extent; // slots that have been on a free list
  uint8_t queue;
  bool set_aside; // in its heap's list of full pages
  bool has_raced; // two threads freed one of its blocks at once
  bool retired;   // kept although it was left empty

  // Written by other threads.
  CACHE_ALIGNED uint64_t thread_free;
  struct page *next_fired;

  // Fixed, and seldom read.
  bool guard_after;
  bool zeroed;               // when it was made
  bool follows_other_blocks; // at the same addresses
  uint8_t region_class;
  uint16_t most_poisoned;
  uint32_t record;
  struct segment *segment;
  uintptr_t start;
  size_t size;

  union slot_cell cells[]; // capacity + 2; the first and the last stay SLOT_UNUSED
};

ALWAYS_INLINE bool page_has(const struct page *page, unsigned traits) {
  return (page->kind & traits) != 0;
}

// Follows the record of a page that holds one block. Written by whoever holds the block.
struct single {
  uintptr_t room_start, room_end;
  uintptr_t start;
  size_t size;
  size_t idle_bytes; // of a room that is far too big, for core/heap/spare_huge.c
  uintptr_t resizer; // tells the call that last resized it where it is from others; or 0
  uint32_t resizes;  // in small steps, by it and the blocks that it was copied from
  uint8_t shrinks;   // that moved it or them
  bool guarded;      // the block, rather than its canary, touches a guard
  bool wide;         // and that is a wide one
  bool sealed;       // the room is inaccessible
  bool zeroed;       // when it was made
  bool purged;       // since it was freed, or hollowed; it then does not count as active
  bool reopened;     // after a fault, to let the program go on
};

static inline struct single *single_of(const struct page *page) {
  ASSERT(page_has(page, HOLDS_ONE_BLOCK));
  return (struct single *)(void *)(page->records + 2);
}

// Whether it is freed and accessible, and has memory only at its ends.
static inline bool single_is_hollow(const struct single *single) {
  return single->purged && !single->sealed;
}

enum { RECIPROCAL_SHIFT = 40 };

// For an address in a page that is not single: from 0 to capacity + 1.
ALWAYS_INLINE size_t slot_number(const struct page *page, uintptr_t address) {
  return (address - page->base) * page->slot_reciprocal >> RECIPROCAL_SHIFT;
}

ALWAYS_INLINE uintptr_t slot_start(const struct page *page, size_t number) {
  return page->base + number * page->slot_size;
}

struct page_plan {
  enum page_kind kind;
  unsigned queue;
  unsigned region_class;
  size_t slot_size;
  size_t guard_size; // at the end of each slot, and once more before the first
  size_t slices;
  bool zeroed;
};

// A page over the given slices, with no owner and not yet in the page map; NULL on failure.
struct page *page_create(const struct page_plan *plan, struct segment *segment, uintptr_t start,
                         struct random *random);
void page_open(struct page *page);
// For an empty page in no list. Reports what has happened to its freed blocks. False if it has to
// be kept, unused, for ever.
bool page_may_go(struct page *page);

// Its slices become free in a segment that is not huge. `counter` gets its count of allocations.
void page_destroy(struct page *page, struct thread *counter);

// The first page of the segment that ends after `address`, or NULL. The caller owns the segment or
// holds its lock.
struct page *page_in_segment(const struct segment *segment, uintptr_t address);

// The body may release the page.
#define FOR_EACH_PAGE(each, segment)                                                               \
  for (struct page * (each) = page_in_segment(segment, 0), *each##_next;                           \
       (each) && (each##_next = page_in_segment(segment, (each)->start + (each)->size), true);     \
       (each) = each##_next)
