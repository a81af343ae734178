#include "core/memory/slices.h"

#include "base/os/os.h"
#include "core/memory/footprint.h"
#include "core/memory/page_map.h"

enum { WORD_BITS = 64 };

// The first bit from `from` on that has the wanted value, or `limit`.
static size_t next_bit(const uint64_t *words, size_t from, size_t limit, bool value) {
  while (from < limit) {
    uint64_t word =
        (value ? words[from / WORD_BITS] : ~words[from / WORD_BITS]) >> from % WORD_BITS;
    if (word) return min_size(from + (size_t)__builtin_ctzl(word), limit);
    from = align_down(from, WORD_BITS) + WORD_BITS;
  }
  return limit;
}

// Returns how many bits changed.
static size_t set_bits(uint64_t *words, size_t first, size_t count, bool value) {
  size_t changed = 0;
  for (size_t at = first, end = first + count; at < end;) {
    size_t bits = min_size(WORD_BITS - at % WORD_BITS, end - at);
    uint64_t mask = ~UINT64_C(0) >> (WORD_BITS - bits) << at % WORD_BITS;
    uint64_t *word = &words[at / WORD_BITS];
    uint64_t flips = (value ? ~*word : *word) & mask;
    if (flips) changed += flips == mask ? bits : (size_t)__builtin_popcountl(flips);
    *word ^= flips;
    at += bits;
  }
  return changed;
}

static size_t index_of(const struct slices *slices, uintptr_t address) {
  return (address - slices->start) >> SLICE_SHIFT;
}

void slices_init(struct slices *slices, uintptr_t start, size_t count, uint64_t *words) {
  size_t each = divide_up(count, WORD_BITS);
  *slices = (struct slices){.start = start, .count = (uint32_t)count};
  slices->free = words;
  slices->dirty = words + each;
  slices->stale = words + 2 * each;
}

uintptr_t slices_find(const struct slices *slices, size_t count, bool warm) {
  if (slices->free_count < count) return 0;
  const uint64_t *words = warm ? slices->dirty : slices->free;
  for (size_t end = 0;;) {
    size_t first = next_bit(words, end, slices->count, true);
    if (first + count > slices->count) return 0;
    end = next_bit(words, first, first + count, false);
    if (end == first + count) return slices->start + first * SLICE_BYTES;
  }
}

static size_t mark_clean(struct slices *slices, size_t first, size_t count) {
  size_t dirty = set_bits(slices->dirty, first, count, false);
  if (dirty == 0) return 0;
  set_bits(slices->stale, first, count, false);
  if (!slices->pinned) FOOTPRINT_SUBTRACT(dirty_bytes, dirty * SLICE_BYTES);
  return dirty;
}

bool slices_take(struct slices *slices, uintptr_t start, size_t count) {
  ASSERT(index_of(slices, start) + count <= slices->count);
  size_t taken = set_bits(slices->free, index_of(slices, start), count, false);
  store_relaxed(&slices->free_count, slices->free_count - (uint32_t)taken);

  return mark_clean(slices, index_of(slices, start), count) == 0;
}

void slices_give(struct slices *slices, uintptr_t start, size_t count, bool dirty) {
  ASSERT(index_of(slices, start) + count <= slices->count);
  size_t given = set_bits(slices->free, index_of(slices, start), count, true);
  ASSERT(given == count);
  store_relaxed(&slices->free_count, slices->free_count + (uint32_t)given);
  if (!dirty) return;
  set_bits(slices->dirty, index_of(slices, start), count, true);
  if (!slices->pinned) FOOTPRINT_ADD(dirty_bytes, count * SLICE_BYTES);
}

void slices_move(struct slices *from, struct slices *to, uintptr_t start, size_t count) {
  size_t at = index_of(from, start), end = at + count;
  for (bool dirty = false; at < end; dirty = !dirty) {
    size_t run = next_bit(from->dirty, at, end, !dirty) - at;
    slices_take(from, from->start + at * SLICE_BYTES, run);
    slices_give(to, from->start + at * SLICE_BYTES, run, dirty);
    at += run;
  }
}

void slices_purge(struct slices *slices, const struct purge_order *order) {
  if (slices->pinned) return;
  const uint64_t *words = order->stale_only ? slices->stale : slices->dirty;
  for (size_t end = 0; load_relaxed(&footprint.dirty_bytes) > order->keep_bytes;) {
    size_t first = next_bit(words, end, slices->count, true);
    if (first == slices->count) break;
    end = next_bit(words, first, slices->count, false);
    if (!os_purge(slices->start + first * SLICE_BYTES, (end - first) * SLICE_BYTES)) continue;
    mark_clean(slices, first, end - first);
    FOOTPRINT_ADD(purged_bytes, (end - first) * SLICE_BYTES);
  }
  if (order->age)
    for (size_t i = 0; i < divide_up(slices->count, WORD_BITS); i++)
      slices->stale[i] = slices->dirty[i];
}
