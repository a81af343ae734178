#include "trace/stack_table.h"

#include "base/anchor.h"
#include "base/options.h"
#include "base/sparse_table.h"
#include "trace/modules.h"
#include "trace/store.h"

enum {
  FIRST_SLOTS = 1024,
  GROWTH = 4,
  SITE_DEPTH = 16, // so that a greater stack_depth gives the same site ids
  SITE_ID_BITS = 48,
  SHORT_DEPTH = 3,
  // The last shares of the table are kept for stacks that are cut short, and then for whole ones
  // that pass through a call which no other did.
  SHARES = 16,
  SHARES_FOR_SHORT_STACKS = 2,
  SHARES_FOR_NEW_CALLS = 1,
  ID_MASK = (1 << STACK_ID_BITS) - 1,
};

struct record {
  uint64_t site_id;
  uint32_t hash;
  uint32_t depth;
  uint64_t frames[];
};

// Open addressing, at most half full. A slot holds an id below the top bits of its hash, or 0.
struct index {
  uint32_t mask;
  uint32_t slots[];
};

static struct sparse_table records; // pointers, by id
static uint32_t capacity;
static struct index *hash_index; // an outgrown one stays mapped for the readers still in it
// In units of a stack of SITE_DEPTH frames, so that deeper stacks take no more memory in all.
static uint32_t spent = 1;
static uint32_t count = 1;
INSPECTED(stacks, records);
INSPECTED(stacks, count);

void stack_table_init(uint32_t wanted) { capacity = wanted; }

static const struct record *record_of(stack_id id) {
  return *(const struct record **)sparse_find(&records, id, sizeof(void *));
}

// Whether no more than so many shares are left.
static bool is_down_to(uint32_t shares) {
  return load_relaxed(&spent) >= capacity - capacity / SHARES * shares;
}

bool stack_table_is_crowded(void) { return is_down_to(SHARES_FOR_NEW_CALLS); }

struct stack stack_by_id(stack_id id) {
  // An id may come from a block's damaged header. Acquire pairs with the release in add.
  if (id == 0 || id >= load_acquire(&count)) return (struct stack){0};
  const struct record *record = record_of(id);
  return (struct stack){
      .frames = record->frames, .depth = record->depth, .site_id = record->site_id};
}

static uint32_t hash_frames(const uint64_t *frames, uint32_t depth) {
  uint64_t hash = depth;
  // No multiplication waits for another.
  for (uint32_t i = 0; i < depth; i++) hash = (hash << 7 | hash >> 57) + hash_word(0, frames[i]);
  return (uint32_t)hash_word(0, hash);
}

static uint64_t site_id_of(const uint64_t *frames, uint32_t depth) {
  uint64_t hash = 0;
  for (uint32_t i = 0; i < depth && i < SITE_DEPTH; i++) {
    uint32_t module = (uint32_t)(frames[i] >> MODULE_SHIFT);
    // Generated code has no address that is the same in the next run.
    hash = hash_word(hash, module ? module_by_number(module).fingerprint : 1);
    if (module) hash = hash_word(hash, frames[i] ^ (uint64_t)module << MODULE_SHIFT);
  }
  hash >>= 64 - SITE_ID_BITS;
  return hash ? hash : 1;
}

static bool holds(const struct record *record, const uint64_t *frames, uint32_t depth) {
  if (record->depth != depth) return false;
  uint64_t difference = 0;
  for (uint32_t i = 0; i < depth; i++) difference |= record->frames[i] ^ frames[i];
  return difference == 0;
}

static stack_id find(const uint64_t *frames, uint32_t depth, uint32_t hash) {
  // The acquires pair with the releases in make_room and place.
  const struct index *index = load_acquire(&hash_index);
  if (!index) return 0;
  for (uint32_t at = hash;; at++) {
    uint32_t slot = load_acquire(&index->slots[at & index->mask]);
    if (slot == 0) return 0;
    if ((slot ^ hash) <= ID_MASK && holds(record_of(slot & ID_MASK), frames, depth))
      return slot & ID_MASK;
  }
}

static void place(struct index *index, stack_id id) {
  uint32_t hash = record_of(id)->hash;
  uint32_t at = hash;
  while (index->slots[at & index->mask] != 0) at++;
  store_release(&index->slots[at & index->mask], (hash & ~(uint32_t)ID_MASK) | id);
}

static bool make_room(void) {
  if (hash_index && count <= hash_index->mask / 2) return true;
  uint32_t slots = hash_index ? (hash_index->mask + 1) * GROWTH : FIRST_SLOTS;
  struct index *index = store_allocate(sizeof *index + slots * sizeof(uint32_t));
  if (!index) return false;
  index->mask = slots - 1;
  for (stack_id id = 1; id < count; id++) place(index, id);
  store_release(&hash_index, index);
  return true;
}

static stack_id add(const uint64_t *frames, uint32_t depth, uint32_t hash) {
  if (is_down_to(0) || !make_room()) return 0;
  const struct record **entry = sparse_make(&records, count, sizeof(void *));
  struct record *record = entry ? store_allocate(sizeof *record + depth * sizeof *frames) : NULL;
  if (!record) return 0;
  *record = (struct record){.site_id = site_id_of(frames, depth), .hash = hash, .depth = depth};
  for (uint32_t i = 0; i < depth; i++) record->frames[i] = frames[i];
  stack_id id = count;
  ASSERT(id < capacity && depth <= MAX_STACK_DEPTH);
  *entry = record;
  store_relaxed(&spent, spent + (uint32_t)divide_up(depth, SITE_DEPTH));
  store_release(&count, id + 1);
  place(hash_index, id);
  return id;
}

stack_id stack_table_enter(const uint64_t *frames, uint32_t depth, bool has_new_call) {
  if (depth == 0) return 0;
  uint32_t hash = hash_frames(frames, depth);
  stack_id id = find(frames, depth, hash);
  if (id) return id;
  if (depth > SHORT_DEPTH && !has_new_call && is_down_to(SHARES_FOR_SHORT_STACKS)) {
    depth = SHORT_DEPTH;
    hash = hash_frames(frames, depth);
    id = find(frames, depth, hash);
  }
  if (id || (stack_table_is_crowded() && !has_new_call) || !store_lock()) return id;
  id = find(frames, depth, hash);
  if (!id) id = add(frames, depth, hash);
  store_unlock();
  return id;
}

uint32_t stack_count(void) { return load_relaxed(&count) - 1; }
