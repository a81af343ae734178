#include "core/page/free_list.h"

#include "core/page/blame.h"
#include "core/page/size_class.h"

enum { BATCH_BYTES = 4096, LEAST_BATCH = 4, MOST_BATCH = BATCH_BYTES / MIN_ALIGNMENT };

static enum slot_tag tag_at(const struct page *page, size_t number) {
  return tag_of(load_relaxed(&page->cells[number].state));
}

static bool has_raced(const struct page *page, size_t number) {
  return page->kind == PAGE_PLAIN && load_relaxed(&page->cells[number].extra) & FREED_REMOTELY;
}

static void blame_race(struct page *page, size_t number) {
  if (!page->has_raced) blame_racing_frees(page, number);
  page->has_raced = true;
}

// The states are the truth. Pending slots may be on their way to thread_free, and are left alone.
static void rebuild(struct page *page) {
  page->free = page->local_free = 0;
  page->used = 0;
  for (size_t number = page->extent; number > 0; number--) {
    if (tag_at(page, number) > SLOT_FREE || has_raced(page, number)) {
      page->used++;
    } else {
      link_write(page, number, page->free, tag_at(page, number));
      page->free = (uint32_t)number;
    }
  }
}

// SIZE_MAX if the program has broken the list, which is reported when an allocation gets that far.
static size_t length_from(const struct page *page, size_t number) {
  size_t length = 0;
  for (; number != 0; number = link_read(page, number))
    if (number > page->extent || tag_at(page, number) > SLOT_FREE || has_raced(page, number) ||
        ++length > page->extent)
      return SIZE_MAX;
  return length;
}

bool free_lists_are_whole(const struct page *page) {
  if (page->has_raced) return true;
  size_t ready = length_from(page, page->free), local = length_from(page, page->local_free);
  return ready == SIZE_MAX || local == SIZE_MAX ||
         page->extent == (size_t)page->used + ready + local;
}

void free_list_repair(struct page *page) {
  size_t number = page->free;
  if (tag_at(page, number) > SLOT_FREE || has_raced(page, number)) {
    blame_race(page, number);
  } else {
    blame_broken_link(page, number);
    if (page->kind == PAGE_PLAIN && tag_at(page, number) == SLOT_FREE)
      chunks_fill(slot_start(page, number), page->poisoned_size, POISON);
  }
  rebuild(page);
}

void free_list_sort(struct page *page) {
  enum { WORTHWHILE_SHARE = 4 };
  if (page->extent - page->used < page->extent / WORTHWHILE_SHARE) return;
  size_t next = 0;
  for (size_t number = page->extent; number > 0; number--) {
    // Without a branch, which would be mispredicted.
    slot_state *state = &page->cells[number].state, unused;
    enum slot_tag tag = tag_of(load_relaxed(state));
    store_relaxed(tag <= SLOT_FREE ? state : &unused, (slot_state)(next << TAG_BITS | tag));
    next = tag <= SLOT_FREE ? number : next;
  }
  page->free = (uint32_t)next;
}

void free_list_collect_pending(struct page *page) {
  // Acquire pairs with the swap in free_list_push_remote.
  uint64_t seen = load_relaxed(&page->thread_free);
  while (!compare_and_swap(&page->thread_free, &seen, seen & ~(uint64_t)REMOTE_HEAD_MASK)) continue;
  size_t first = seen & REMOTE_HEAD_MASK;
  for (size_t number = first, next; number != 0; number = next) {
    slot_state state = load_relaxed(&page->cells[number].state);
    if (SECURE && unlikely(tag_of(state) != SLOT_PENDING)) {
      blame_race(page, number);
      rebuild(page);
      return;
    }
    next = link_read(page, number);
    if (SECURE && unlikely(next > page->capacity)) {
      blame_broken_link(page, number);
      next = 0;
    }
    page->used--;
    if (page->kind == PAGE_PLAIN) cell_forget_remote_free(&page->cells[number]);
    if (next != 0)
      store_relaxed(&page->cells[number].state, with_tag(state, SLOT_FREE));
    else
      link_write(page, number, page->local_free, SLOT_FREE);
  }
  if (first) page->local_free = (uint32_t)first;
}

static void shuffle(uint8_t *order, size_t count, uint64_t *random) {
  enum { BITS_PER_DRAW = 16, DRAWS_PER_WORD = 4 };
  uint64_t bits = 0;
  for (size_t i = 0; i < count; i++, bits >>= BITS_PER_DRAW) {
    if (i % DRAWS_PER_WORD == 0) bits = random_quick(random);
    size_t other = (uint16_t)bits * (i + 1) >> BITS_PER_DRAW;
    order[i] = (uint8_t)i;
    order[i] = order[other];
    order[other] = (uint8_t)i;
  }
}

void free_list_extend(struct page *page, uint64_t *random) {
  ASSERT(!page->free && !page->local_free && page->extent < page->capacity);
  // Debug mode is for hunting, not for defence.
  bool shuffles = SECURE && !debugging();
  size_t count = BATCH_BYTES * page->slot_reciprocal >> RECIPROCAL_SHIFT;
  count = min_size(max_size(count, shuffles ? LEAST_BATCH : 1), page->capacity - page->extent);
  size_t first = page->extent + 1U, next = 0;
  uint8_t order[MOST_BATCH];
  if (shuffles) shuffle(order, count, random);

  // A copy that the compiler knows the stores below cannot change.
  const struct page geometry = {
      .base = page->base, .slot_size = page->slot_size, .link_key = page->link_key};
  bool plain = page->kind == PAGE_PLAIN;
  for (size_t i = count; i-- > 0;) {
    size_t number = first + (shuffles ? order[i] : i);
    if (plain)
      plain_link_write(&geometry, slot_start(&geometry, number), next);
    else
      link_write(page, number, next, SLOT_UNUSED);
    next = number;
  }
  // The first of them got its canary with the batch before.
  if (SECURE && page->kind == PAGE_RECORDED)
    for (size_t n = first + (first > 1); n <= min_size(first + count, page->capacity); n++)
      slot_write_front(page, n);
  page->free = (uint32_t)next;
  store_relaxed(&page->extent, (uint16_t)(page->extent + count));
}
