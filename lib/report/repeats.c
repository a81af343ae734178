#include "report/repeats.h"

#include "report/output/symbolizer.h"
#include "trace/store.h"

enum { MOST_DISTINCT = 2048, FRAMES_COMPARED = 4 };

static uint64_t keys[MOST_DISTINCT];
static struct error_total totals[MOST_DISTINCT];
static size_t distinct;
static uint64_t errors, suppressed, unlisted;

// Where damage is found says little about where it was done, so the block's history stands in.
static bool goes_by_block(const struct error *error) {
  return error->moment == FOUND_LATER && error->block.allocated_by.stack != 0;
}

static uint64_t key_of(const struct error *error, struct stack here) {
  uint64_t key = hash_word(hash_word(1, error->kind), error->access);
  if (goes_by_block(error))
    return hash_word(hash_word(key, error->block.allocated_by.stack),
                     error->kind == ERROR_USE_AFTER_FREE ? error->block.freed_by.stack : 0);
  if (error->moment == FOUND_LATER) key = hash_word(key, error->block.size);
  for (uint32_t i = 0; i < here.depth && i < FRAMES_COMPARED; i++)
    key = hash_word(key, here.frames[i]);
  return key;
}

bool repeats_count(const struct error *error, struct stack here) {
  uint64_t key = key_of(error, here);
  errors++;
  for (size_t i = 0; i < distinct; i++) {
    if (keys[i] != key) continue;
    totals[i].count++;
    return false;
  }
  if (distinct == MOST_DISTINCT) {
    if (unlisted++ == 0) warn("after %d distinct errors, the rest are only counted", MOST_DISTINCT);
    return false;
  }
  struct stack stack = goes_by_block(error) ? stack_by_id(error->block.allocated_by.stack) : here;
  uint64_t frame = first_user_frame(stack.frames, stack.depth);
  if (!frame && stack.depth > 0) frame = stack.frames[0];
  keys[distinct] = key;
  totals[distinct++] = (struct error_total){
      .count = 1, .frame = frame, .kind = error->kind, .is_allocation_frame = goes_by_block(error)};
  return true;
}

void repeats_count_suppressed(void) { suppressed++; }

struct description *repeats_describe(void) {
  if (errors == 0) return NULL;
  struct description *description = description_begin(TOPIC_SUMMARY, NULL);
  struct text *out = &description->summary;
  text_add_count(out, errors, "error");
  text_format(out, ", %s%zu distinct", unlisted > 0 ? "more than " : "", distinct);
  if (suppressed > 0) text_format(out, "; %lu more suppressed", suppressed);
  description_add_number(description, "errors", errors);
  description_add_number(description, "distinct", distinct);
  description_add_number(description, "suppressed", suppressed);

  description->totals = totals;
  description->total_count = distinct;
  symbolizer_begin();
  for (size_t i = 0; i < distinct; i++) symbolizer_want(&totals[i].frame, 1);
  symbolizer_resolve();
  return description;
}

void repeats_reset(void) { distinct = errors = suppressed = unlisted = 0; }

enum { MOST_KNOWN = 256 };

// By allocation stack rather than by block, since one bad call may meet any number of blocks.
static struct known {
  stack_id allocation;
  enum error_kind kind;
  enum access access;
  ptrdiff_t start, end;
} known[MOST_KNOWN];
static size_t known_count;

static struct known *entry_for(const struct error *error) {
  for (struct known *entry = known; entry < known + known_count; entry++)
    if (entry->allocation == error->block.allocated_by.stack && entry->kind == error->kind &&
        entry->access == error->access)
      return entry;
  return NULL;
}

bool is_damage_of_reported_call(const struct error *error) {
  if (error->access == ACCESS_NONE) return false;
  uintptr_t origin = error->block.start + (error->kind == ERROR_OVERFLOW ? error->block.size : 0);
  ptrdiff_t start = (ptrdiff_t)(error->address - origin);
  struct known *entry = entry_for(error);
  if (error->moment != FOUND_AT_CALL) return entry && start >= entry->start && start < entry->end;

  ptrdiff_t end;
  if (error->length == 0 || __builtin_add_overflow(start, error->length, &end)) end = PTRDIFF_MAX;
  if (entry) {
    if (start < entry->start) entry->start = start;
    if (end > entry->end) entry->end = end;
  } else if (known_count < MOST_KNOWN) {
    known[known_count++] =
        (struct known){error->block.allocated_by.stack, error->kind, error->access, start, end};
  }
  return false;
}
