#include "report/tally.h"

#include "report/symbolizer.h"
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

bool tally_error(const struct error *error, struct stack here) {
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

void tally_suppressed_error(void) { suppressed++; }

static void add_count(struct description *description, const char *name, uint64_t count) {
  description_add_fact(description, (struct fact){name, FACT_NUMBER, .number = (int64_t)count});
}

struct description *tally_describe(void) {
  if (errors == 0) return NULL;
  struct description *description = description_begin(TOPIC_SUMMARY, NULL);
  struct text *out = &description->summary;
  text_add_count(out, errors, "error");
  text_format(out, ", %s%zu distinct", unlisted > 0 ? "more than " : "", distinct);
  if (suppressed > 0) text_format(out, "; %lu more suppressed", suppressed);
  add_count(description, "errors", errors);
  add_count(description, "distinct", distinct);
  add_count(description, "suppressed", suppressed);

  description->totals = totals;
  description->total_count = distinct;
  symbolizer_begin();
  for (size_t i = 0; i < distinct; i++) symbolizer_want(&totals[i].frame, 1);
  symbolizer_resolve();
  return description;
}

void tally_reset(void) { distinct = errors = suppressed = unlisted = 0; }
