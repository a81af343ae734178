#include "report/repeats.h"

#include "base/os/os.h"
#include "report/identity.h"
#include "report/output/symbolizer.h"
#include "trace/store.h"

enum { MOST_DISTINCT = 2048, MOST_PLACES = 2 * MOST_DISTINCT, MOST_KNOWN = 256, MOST_TRAILS = 32 };

// The most that a runaway loop can cross between two faults.
#define LONGEST_STRIDE (256 * KiB)

// Each bug has a total, and is found at one or more places.
static struct error_total totals[MOST_DISTINCT];
static struct identity bugs[MOST_DISTINCT];
static struct place_of_bug {
  uint64_t key;
  size_t bug;
} places[MOST_PLACES];
static size_t distinct, place_count;
static uint64_t errors, suppressed, unlisted;

static uint64_t hash_frames(uint64_t hash, struct stack here) {
  struct stack stack = telling_frames(here);
  for (uint32_t i = 0; i < stack.depth; i++) hash = hash_word(hash, stack.frames[i]);
  return hash;
}

// Cheap, and finer than the identity.
static uint64_t place_key(const struct error *error, struct stack here) {
  uint64_t key = hash_word(hash_word(1, error->kind), error->is_uncertain);
  if (goes_by_block(error)) return hash_word(key, error->block.allocated_by.stack);
  return hash_frames(error->moment == FOUND_LATER ? hash_word(key, error->block.size) : key, here);
}

// A block that was left as it was may be met again: on its next page, by the next check, or by its
// free. That is the same occurrence.
static void count_again(size_t bug, const struct error *error) {
  static struct {
    uintptr_t block;
    size_t bug;
  } met[MOST_KNOWN];
  __typeof__(&met[0]) entry = &met[hash_word(bug, error->block.start) % MOST_KNOWN];
  bool same = error->block.start && entry->block == error->block.start && entry->bug == bug &&
              totals[bug].count > 0;
  entry->block =
      error->moment == FOUND_AT_INSTRUCTION || error->in_passing ? error->block.start : 0;
  entry->bug = bug;
  totals[bug].count += !same;
  errors += !same;
}

static void describe_total(size_t bug, const struct error *error, struct stack here) {
  struct stack stack = goes_by_block(error) ? stack_by_id(error->block.allocated_by.stack) : here;
  uint64_t frame = first_user_frame(stack.frames, stack.depth);
  totals[bug].frame = !frame && stack.depth > 0 ? stack.frames[0] : frame;
  totals[bug].kind = error->kind;
  totals[bug].is_allocation_frame = goes_by_block(error);
}

static size_t find_bug(const struct identity *identity) {
  for (size_t bug = 0; bug < distinct; bug++)
    if (bugs[bug].bug == identity->bug) return bug;
  for (size_t bug = 0; bug < distinct && identity->damage; bug++)
    if (bugs[bug].moment == FOUND_LATER && bugs[bug].damage == identity->damage) return bug;
  return distinct;
}

bool repeats_count(const struct error *error, struct stack here) {
  uint64_t key = place_key(error, here);
  for (size_t i = 0; i < place_count; i++) {
    if (places[i].key != key) continue;
    count_again(places[i].bug, error);
    return false;
  }
  if (distinct == MOST_DISTINCT || place_count == MOST_PLACES) {
    errors++;
    if (unlisted++ == 0) warn("after %zu distinct errors, the rest are only counted", distinct);
    return false;
  }
  struct identity identity = identity_of(error, here);
  size_t bug = find_bug(&identity);
  places[place_count++] = (struct place_of_bug){key, bug};
  const struct identity *known = &bugs[bug];
  bool is_news = bug == distinct || known->is_uncertain > identity.is_uncertain ||
                 (known->moment == FOUND_LATER && identity.moment != FOUND_LATER);
  if (bug == distinct) totals[distinct++].count = 0;
  count_again(bug, error);
  if (!is_news) return false;
  bugs[bug] = identity;
  describe_total(bug, error, here);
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

void repeats_reset(void) { distinct = place_count = errors = suppressed = unlisted = 0; }

// The offsets that bad accesses were seen to reach. By allocation stack rather than by block, since
// one bug may meet any number of blocks.
static struct known {
  stack_id allocation;
  enum error_kind kind;
  enum access access;
  bool by_call;
  ptrdiff_t start, end;
} known[MOST_KNOWN];
static size_t known_count;

// The latest bad accesses by address, since they may run on through other blocks.
static struct trail {
  struct range range;
  uint64_t frames;
  bool writes;
} trails[MOST_TRAILS];
static size_t trail_count;

static ptrdiff_t offset_of(const struct error *error) {
  size_t origin = error->kind == ERROR_OVERFLOW ? error->block.size : 0;
  return (ptrdiff_t)(error->address - error->block.start - origin);
}

static struct known *entry_for(const struct error *error, bool by_call) {
  for (struct known *entry = known; entry < known + known_count; entry++)
    if (entry->allocation == error->block.allocated_by.stack && entry->kind == error->kind &&
        entry->access == error->access && entry->by_call == by_call)
      return entry;
  return NULL;
}

static bool is_known(const struct error *error, bool by_call) {
  const struct known *entry = entry_for(error, by_call);
  return entry && offset_of(error) >= entry->start && offset_of(error) < entry->end;
}

// A fault does not show where the access began, or how far it goes.
static void note_offsets(const struct error *error) {
  bool by_call = error->moment == FOUND_AT_CALL;
  ptrdiff_t start = by_call ? offset_of(error) : PTRDIFF_MIN, end;
  if (!by_call || error->length == 0 || __builtin_add_overflow(start, error->length, &end))
    end = PTRDIFF_MAX;
  struct known *entry = entry_for(error, by_call);
  if (entry) {
    if (start < entry->start) entry->start = start;
    if (end > entry->end) entry->end = end;
  } else if (known_count < MOST_KNOWN) {
    known[known_count++] = (struct known){
        error->block.allocated_by.stack, error->kind, error->access, by_call, start, end};
  }
}

static bool is_near(struct range range, uintptr_t address) {
  return address + LONGEST_STRIDE >= range.start && address < range.end + LONGEST_STRIDE;
}

// The same instruction on the next block of the same stack is a repeat, and counts as one.
static bool follows_trail(const struct error *error, uint64_t frames) {
  for (struct trail *trail = trails; trail < trails + min_size(trail_count, MOST_TRAILS); trail++) {
    if (error->moment == FOUND_LATER && trail->writes && range_holds(trail->range, error->address))
      return true;
    if (error->moment == FOUND_LATER || trail->frames != frames ||
        !is_near(trail->range, error->address) || entry_for(error, false))
      continue;
    trail->range.start = min_size(trail->range.start, error->address);
    trail->range.end = max_size(trail->range.end, align_up(error->address + 1, os_page_size));
    return true;
  }
  return false;
}

bool repeats_is_aftermath(const struct error *error, struct stack here) {
  if (error->access == ACCESS_NONE || error->by_pointer) return false;
  uint64_t frames = hash_frames(1, here);
  if (error->moment != FOUND_AT_CALL && (is_known(error, true) || follows_trail(error, frames)))
    return true;
  if (error->moment == FOUND_LATER) return is_known(error, false);
  note_offsets(error);
  size_t length = min_size(max_size(error->length, 1), PTRDIFF_MAX / 2);
  trails[trail_count++ % MOST_TRAILS] = (struct trail){
      {error->address, error->address + length}, frames, error->access == ACCESS_WRITE};
  return false;
}
