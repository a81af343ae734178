#include "debug/hunt/unwritten.h"

#include "base/options.h"
#include "core/page/blame.h"
#include "debug/tracked.h"

enum {
  PERIOD = sizeof junk_pattern,
  LOWEST_JUNK = 0x81,
  JUNK_VALUES = 0xff - LOWEST_JUNK,
  // Each byte of a run after the first is right by chance about once in 2^7.
  BITS_PER_BYTE = 7,
  SURE_BITS = 32,
  // The launcher wants to see such a run again, with other junk, at the same offset.
  UNCERTAIN_BITS = 10,
};

// The junk's bytes all differ, so each says which comes next, wherever it has been copied to.
static uint8_t successors[UINT8_MAX + 1];
// Bytes that began a run, each of which was a chance to be wrong.
static size_t chances;
static bool has_found;

void unwritten_init(void) {
  if (!debugging() || !options.check_output) return;
  struct random random;
  random_split(&random);
  uint8_t bytes[PERIOD];
  for (size_t count = 0; count < PERIOD;) {
    uint8_t byte = (uint8_t)(LOWEST_JUNK + random_next(&random) % JUNK_VALUES);
    if (successors[byte] || byte == POISON_BYTE || byte == JUNK_BYTE) continue;
    bytes[count++] = successors[byte] = byte;
  }
  for (size_t i = 0; i < PERIOD; i++) successors[bytes[i]] = bytes[(i + 1) % PERIOD];
  junk_pattern = load_word((uintptr_t)bytes);
}

static bool is_beyond_chance(size_t length, unsigned bits) {
  size_t evidence = (min_size(length, PERIOD) - 1) * BITS_PER_BYTE;
  return length >= PERIOD ||
         (evidence >= bits && load_relaxed(&chances) <= (size_t)1 << (evidence - bits));
}

// A program that sends padding does so again and again, and a report is slow.
static bool is_new_here(bool uncertain) {
  static uint32_t seen[256];
  stack_id stack = tracked_stack(this_thread.state);
  uint32_t key = stack * 2 + uncertain;
  return !stack || __atomic_exchange_n(&seen[key % COUNT_OF(seen)], key, __ATOMIC_RELAXED) != key;
}

void unwritten_check(const char *function, const void *data, size_t size) {
  const uint8_t *at = data, *end = at + size, *found = NULL;
  size_t length = 0;
  bool sure = false;
  while (at < end && !sure) {
    const uint8_t *start = at++;
    if (likely(!successors[*start])) continue;
    while (at < end && *at == successors[at[-1]]) at++;
    add_relaxed(&chances, 1);
    sure = is_beyond_chance((size_t)(at - start), SURE_BITS);
    if (!sure && (found || options.log_format != LOG_HUNT ||
                  !is_beyond_chance((size_t)(at - start), UNCERTAIN_BITS)))
      continue;
    found = start;
    length = (size_t)(at - start);
  }
  if (!found || is_inside(IN_PRIVATE_CALL) || this_thread.locks_held || !is_new_here(!sure)) return;

  store_relaxed(&has_found, true);
  struct block block;
  struct error error = {0};
  if (block_near((uintptr_t)found, &block)) error = error_about(&block);
  error.kind = ERROR_UNWRITTEN;
  error.moment = FOUND_AT_CALL;
  error.function = function;
  error.address = (uintptr_t)found;
  error.length = length;
  error.source = (struct range){(uintptr_t)data, (uintptr_t)end};
  error.is_uncertain = !sure;
  report_error(&error);
}

bool unwritten_has_found(void) { return load_relaxed(&has_found); }
