// A page's three lists of free slots, linked by slot number and ended by 0.
#pragma once

#include "core/page/poison.h"

// A plain slot holds its link in its first word, keyed and multiplied by an odd number. A change to
// any byte then spreads to the top of the word, and decodes to a number beyond the page.
#define LINK_MULTIPLIER UINT64_C(0xf1de83e19937733d)
#define LINK_INVERSE UINT64_C(0x9e3779b97f4a7c15)
_Static_assert(LINK_MULTIPLIER *LINK_INVERSE == 1, "a link must decode to what was encoded");

ALWAYS_INLINE void plain_link_write(const struct page *page, uintptr_t slot, size_t next) {
  store_word(slot, SECURE ? (next ^ page->link_key) * LINK_MULTIPLIER : next);
}

ALWAYS_INLINE size_t plain_link_read(const struct page *page, uintptr_t slot) {
  return SECURE ? load_word(slot) * LINK_INVERSE ^ page->link_key : load_word(slot);
}

// Gives a slot its link and a tag that is not live. A plain one remembers its block's size.
ALWAYS_INLINE void link_write(struct page *page, size_t number, size_t next, enum slot_tag tag) {
  slot_state *state = &page->cells[number].state;
  if (page->kind == PAGE_PLAIN) {
    store_relaxed(state, with_tag(load_relaxed(state), tag));
    plain_link_write(page, slot_start(page, number), next);
  } else {
    store_relaxed(state, (slot_state)(next << TAG_BITS | tag));
  }
}

ALWAYS_INLINE size_t link_read(const struct page *page, size_t number) {
  if (page->kind == PAGE_PLAIN) return plain_link_read(page, slot_start(page, number));
  return load_relaxed(&page->cells[number].state) >> TAG_BITS;
}

// The rest is for the page's owner, except where it says otherwise.

// Reports what is wrong with the first slot of `free`, and rebuilds the lists.
COLD void free_list_repair(struct page *page);

// Takes the first slot of `free`. Returns 0, having changed nothing, if there is none or something
// is wrong with it. `plain` is a constant.
ALWAYS_INLINE size_t free_list_try_pop(struct page *page, bool plain) {
  size_t number = page->free;
  if (unlikely(number == 0)) return 0;
  ASSERT(plain == (page->kind == PAGE_PLAIN) && number <= page->extent);
  union slot_cell cell = {.whole = load_relaxed(&page->cells[number].whole)};
  uintptr_t slot = slot_start(page, number);
  size_t next = plain ? plain_link_read(page, slot) : cell.state >> TAG_BITS;
  if (SECURE && plain && unlikely(next > page->capacity)) return 0;
  if (SECURE && unlikely(cell.whole & cell_of(TAG_MASK - SLOT_FREE, plain ? FREED_REMOTELY : 0)))
    return 0;
  if (SECURE && plain && likely(cell.whole & SLOT_FREE) &&
      unlikely(!plain_poison_is_intact(page, slot)))
    return 0;
  // For next time.
  slot_prefetch(page, next, plain);
  page->free = (uint32_t)next;
  page->used++;
  return number;
}

// Undoes that for a recorded slot that cannot be used after all.
static inline void free_list_put_back(struct page *page, size_t number, enum slot_tag tag) {
  link_write(page, number, page->free, tag);
  page->free = (uint32_t)number;
  page->used--;
}

// Whether the lists agree with the states and the counts, as page.h has it.
bool free_lists_are_whole(const struct page *page);

// Returns whether the page's heap must be told.
ALWAYS_INLINE bool free_list_push_local(struct page *page, size_t number) {
  ASSERT(number - 1 < page->extent && page->used > 0);
  link_write(page, number, page->local_free, SLOT_FREE);
  page->local_free = (uint32_t)number;
  return --page->used <= page->wake_used;
}

// By any other thread, which adds `tally` in the same step. If this returns true, the caller must
// pass the page to its owner; otherwise the page may be gone.
ALWAYS_INLINE bool free_list_push_remote(struct page *page, size_t number, uint64_t tally) {
  uint64_t seen = load_relaxed(&page->thread_free), wanted;
  do {
    // A plain slot is pending already, and a racing free may have changed that.
    if (SECURE && page->kind == PAGE_PLAIN)
      plain_link_write(page, slot_start(page, number), seen & REMOTE_HEAD_MASK);
    else
      link_write(page, number, seen & REMOTE_HEAD_MASK, SLOT_PENDING);
    wanted = ((seen & ~(uint64_t)REMOTE_HEAD_MASK) | number) + tally;
    if (seen & REMOTE_ARMED) wanted ^= REMOTE_ARMED | REMOTE_FIRED;
    // Release pairs with the acquire in free_list_collect.
  } while (!compare_and_swap(&page->thread_free, &seen, wanted));
  return (seen & REMOTE_ARMED) != 0;
}

void free_list_collect_pending(struct page *page);

// Moves the slots that other threads have freed to local_free.
static inline void free_list_collect(struct page *page) {
  if (load_relaxed(&page->thread_free) & REMOTE_HEAD_MASK) free_list_collect_pending(page);
}

// Puts a few KiB of untouched slots on `free`, which is empty. In secure mode, their order is
// random.
void free_list_extend(struct page *page, uint64_t *random);

// Puts `free` in the order of addresses if it is much of the page, which the caches reward. There
// is no other free slot.
void free_list_sort(struct page *page);

// Makes `free` hold something, if the page has anything.
static inline bool free_list_refill(struct page *page, uint64_t *random) {
  if (page->free) return true;
  free_list_collect(page);
  page->free = page->local_free;
  page->local_free = 0;
  if (debugging() && page->kind == PAGE_RECORDED) free_list_sort(page);
  if (!page->free && page->extent < page->capacity) free_list_extend(page, random);
  ASSERT_EXPENSIVE(free_lists_are_whole(page));
  return page->free != 0;
}
