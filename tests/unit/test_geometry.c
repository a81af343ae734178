// The arithmetic that the core rests on: size classes, slot numbers, links, patterns and slices.
#include "base/options.h"
#include "base/os/os.h"
#include "core/memory/footprint.h"
#include "core/page/free_list.h"
#include "core/page/size_class.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

static void each_size_gets_the_smallest_slot_that_holds_it(void **state) {
  (void)state;
  for (size_t size = 1; size <= LARGEST_SLOT; size++) {
    unsigned size_class = size_class_of(size);
    assert_in_range(size_class, 1, SIZE_CLASS_COUNT);
    assert_in_range(size, size_class_slot(size_class - 1) + 1, size_class_slot(size_class));
    assert_int_equal(size_class_slot(size_class) % max_size(size & -size, MIN_ALIGNMENT), 0);
  }
}

static void multiplying_finds_the_slot_of_every_byte(void **state) {
  (void)state;
  for (unsigned size_class = 1; size_class <= SIZE_CLASS_COUNT; size_class++) {
    size_t slot = size_class_slot(size_class);
    struct page page = {.base = GiB - slot,
                        .slot_reciprocal = divide_up((size_t)1 << RECIPROCAL_SHIFT, slot)};
    for (size_t offset = 0; offset < LONGEST_PAGE_SLICES * SLICE_BYTES; offset++)
      if (slot_number(&page, GiB + offset) != offset / slot + 1) fail_msg("%zu/%zu", offset, slot);
  }
}

static void no_change_to_one_byte_of_a_link_goes_unseen(void **state) {
  (void)state;
  if (!SECURE) skip();
  enum { MOST_SLOTS = SLICE_BYTES / MIN_ALIGNMENT };
  uint64_t seed = 1, word;
  for (size_t next = 0; next <= MOST_SLOTS; next += 97) {
    struct page page = {.link_key = random_quick(&seed)};
    plain_link_write(&page, (uintptr_t)&word, next);
    assert_int_equal(plain_link_read(&page, (uintptr_t)&word), next);
    for (size_t byte = 0; byte < sizeof word; byte++) {
      for (uint64_t change = 1; change <= UINT8_MAX; change++) {
        uint64_t damaged = word ^ change << 8 * byte;
        assert_true(plain_link_read(&page, (uintptr_t)&damaged) > MOST_SLOTS);
      }
    }
  }
}

static void canaries_hold_no_ordinary_byte(void **state) {
  (void)state;
  uint64_t seed = 2;
  for (int i = 0; i < 1000; i++) {
    for (uint64_t canary = canary_from(random_quick(&seed)), n = 0; n < 8; n++, canary >>= 8) {
      assert_in_range(canary & 0xff, 0x81, 0xef);
      assert_null(memchr((uint8_t[]){POISON_BYTE, JUNK_BYTE, 0xaa, 0xcc}, canary & 0xff, 4));
    }
  }
}

static void a_pattern_covers_its_range_and_no_more(void **state) {
  (void)state;
  uint64_t pattern = canary_from(UINT64_C(0x123456789abcdef));
  for (size_t first = 1; first < 18; first++) {
    for (size_t last = first; last < 100; last++) {
      uint8_t bytes[101] = {0};
      uintptr_t start = (uintptr_t)&bytes[first], end = (uintptr_t)&bytes[last];
      pattern_fill(start, end, pattern);
      assert_true(pattern_is_intact(start, end, pattern));
      assert_int_equal(bytes[first - 1] | bytes[last], 0);
      for (size_t at = first; at < last; at++) {
        bytes[at] ^= 1;
        assert_false(pattern_is_intact(start, end, pattern));
        assert_int_equal(pattern_damage(start, end, pattern).start, (uintptr_t)&bytes[at]);
        assert_int_equal(pattern_damage(start, end, pattern).end, (uintptr_t)&bytes[at + 1]);
        bytes[at] ^= 1;
      }
    }
  }
}

enum { SLICES = 200 };

static size_t lowest_run(const bool *candidates, size_t count) {
  for (size_t i = 0, run = 0; i < SLICES; i++) {
    run = candidates[i] ? run + 1 : 0;
    if (run == count) return GiB + (i + 1 - count) * SLICE_BYTES;
  }
  return 0;
}

static void slices_give_the_lowest_run_that_fits(void **state) {
  (void)state;
  uint64_t words[SLICES_WORDS(SLICES)] = {0}, seed = 3;
  bool is_free[SLICES] = {0}, is_dirty[SLICES] = {0};
  struct slices slices;
  slices_init(&slices, GiB, SLICES, words);
  size_t dirty_count = 0;
  for (int step = 0; step < 20000; step++) {
    size_t i = random_quick(&seed) % SLICES, count = 1 + random_quick(&seed) % 6;
    dirty_count -= is_dirty[i];
    if (is_free[i]) {
      assert_int_equal(slices_take(&slices, GiB + i * SLICE_BYTES, 1), !is_dirty[i]);
      is_dirty[i] = false;
    } else {
      is_dirty[i] = random_quick(&seed) % 4 != 0;
      slices_give(&slices, GiB + i * SLICE_BYTES, 1, is_dirty[i]);
    }
    is_free[i] = !is_free[i];
    dirty_count += is_dirty[i];
    assert_int_equal(slices_find(&slices, count, false), lowest_run(is_free, count));
    assert_int_equal(slices_find(&slices, count, true), lowest_run(is_dirty, count));
    assert_int_equal(footprint.dirty_bytes, dirty_count * SLICE_BYTES);
  }
}

int main(void) {
  os_init();
  options_init("stats=0");
  region_init();
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(each_size_gets_the_smallest_slot_that_holds_it),
      cmocka_unit_test(multiplying_finds_the_slot_of_every_byte),
      cmocka_unit_test(no_change_to_one_byte_of_a_link_goes_unseen),
      cmocka_unit_test(canaries_hold_no_ordinary_byte),
      cmocka_unit_test(a_pattern_covers_its_range_and_no_more),
      cmocka_unit_test(slices_give_the_lowest_run_that_fits),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
