#include "core/page/free_list.h"

#include "core/page/blame.h"
#include "core/page/size_class.h"

enum { BATCH_BYTES = 4096, LEAST_BATCH = 4, MOST_BATCH = BATCH_BYTES / MIN_ALIGNMENT };

static enum slot_tag tag_at(const struct page *page, size_t number) {
  return tag_of(load_relaxed(&page->states[number]));
}

// The states are the truth. Pending slots may be on their way to thread_free, and are left alone.
static void rebuild(struct page *page) {
  page->free = page->local_free = 0;
  page->used = 0;
  for (size_t number = page->extent; number > 0; number--) {
    if (tag_at(page, number) > SLOT_FREE) {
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
    if (number > page->extent || tag_at(page, number) > SLOT_FREE || ++length > page->extent)
      return SIZE_MAX;
  return length;
}

bool free_lists_are_whole(const struct page *page) {
  size_t ready = length_from(page, page->free), local = length_from(page, page->local_free);
  return ready == SIZE_MAX || local == SIZE_MAX ||
         page->extent == (size_t)page->used + ready + local;
}

void free_list_repair(struct page *page) {
  if (tag_at(page, page->free) > SLOT_FREE)
    blame_racing_frees(page, page->free);
  else
    blame_broken_link(page, page->free);
  rebuild(page);
}

void free_list_collect_pending(struct page *page) {
  // Acquire pairs with the swap in free_list_push_remote.
  uint64_t seen = load_relaxed(&page->thread_free);
  while (!compare_and_swap(&page->thread_free, &seen, seen & ~(uint64_t)REMOTE_HEAD_MASK)) continue;
  size_t first = seen & REMOTE_HEAD_MASK;
  for (size_t number = first, next; number != 0; number = next) {
    slot_state state = load_relaxed(&page->states[number]);
    if (SECURE && unlikely(tag_of(state) != SLOT_PENDING)) {
      blame_racing_frees(page, number);
      rebuild(page);
      return;
    }
    next = link_read(page, number);
    if (SECURE && unlikely(next > page->capacity)) {
      blame_broken_link(page, number);
      next = 0;
    }
    page->used--;
    if (next != 0)
      store_relaxed(&page->states[number], with_tag(state, SLOT_FREE));
    else
      link_write(page, number, page->local_free, SLOT_FREE);
  }
  if (first) page->local_free = (uint32_t)first;
}

static void shuffle(uint16_t *order, size_t first, size_t count, uint64_t *random) {
  enum { BITS_PER_DRAW = 16, DRAWS_PER_WORD = 4 };
  uint64_t bits = 0;
  for (size_t i = 0; i < count; i++, bits >>= BITS_PER_DRAW) {
    if (i % DRAWS_PER_WORD == 0) bits = random_quick(random);
    size_t other = (uint16_t)bits * (i + 1) >> BITS_PER_DRAW;
    order[i] = (uint16_t)(first + i);
    order[i] = order[other];
    order[other] = (uint16_t)(first + i);
  }
}

void free_list_extend(struct page *page, uint64_t *random) {
  ASSERT(!page->free && !page->local_free && page->extent < page->capacity);
  size_t count = BATCH_BYTES * page->slot_reciprocal >> RECIPROCAL_SHIFT;
  count = min_size(max_size(count, SECURE ? LEAST_BATCH : 1), page->capacity - page->extent);
  size_t first = page->extent + 1U, next = 0;
  uint16_t order[MOST_BATCH];
  // The links are written in random order, so fetch their lines meanwhile.
  size_t stride = max_size(page->slot_size, CACHE_LINE);
  for (uintptr_t at = slot_start(page, first); SECURE && at < slot_start(page, first + count);
       at += stride)
    __builtin_prefetch((const void *)at, 1);
  if (SECURE) shuffle(order, first, count, random);
  // A copy that the compiler knows the stores below cannot change.
  const struct page geometry = {
      .base = page->base, .slot_size = page->slot_size, .link_key = page->link_key};
  bool plain = page->kind == PAGE_PLAIN;
  for (size_t i = count; i-- > 0;) {
    size_t number = SECURE ? order[i] : first + i;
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
