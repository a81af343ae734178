// The shortest ways from the roots to some blocks. There is one search for each kind of root, since
// a stale pointer on a stack would otherwise hide the global that keeps a block for good.
#include "core/page/blame.h"
#include "core/page/walk.h"
#include "inspector/answer.h"
#include "inspector/places.h"
#include "inspector/questions.h"
#include "inspector/sites.h"
#include "inspector/state.h"
#include "leaks/reach.h"
#include "leaks/scratch.h"
#include "snapshot/array.h"

enum { LINKS_AT_EACH_END = 16, MOST_CHAINS = 1 << 16, SEARCHES = 3 };

// How a slot was first reached.
struct arrival {
  uintptr_t pointer;
  uint32_t root, length;
};

struct root {
  uintptr_t pointer;
  uintptr_t nearest; // of the blocks that are asked about
  uint64_t blocks, bytes;
};

static uint64_t site;
static uintptr_t only_block;
static unsigned wanted_roots; // a bit for each enum root_kind; 0 once the roots are scanned
static struct arrival *arrivals;
static ARRAY_OF(struct root) roots;
static size_t chains_sent;

static bool is_asked_about(const struct block *block) {
  return is_live(block->state) &&
         (only_block ? block->start == only_block : block_is_of_site(block, site));
}

static struct arrival *arrival_at(uintptr_t address, struct block *block) {
  if (!block_near(address, block) || reach_slot_index(block) == SIZE_MAX) abort();
  return &arrivals[reach_slot_index(block)];
}

static bool follow(const struct block *block, uintptr_t pointer) {
  struct arrival arrival = {pointer, (uint32_t)roots.count, 1};
  if (wanted_roots) {
    if (!(wanted_roots >> place_of(pointer).root & 1)) return false;
    *ARRAY_APPEND(roots) = (struct root){.pointer = pointer};
  } else {
    const struct arrival *before = arrival_at(pointer, &(struct block){0});
    arrival = (struct arrival){pointer, before->root, before->length + 1};
  }
  arrivals[reach_slot_index(block)] = arrival;
  answer_step(SEARCHES * answer_totals.live_blocks);
  if (!is_asked_about(block)) return true;
  struct root *root = &roots.items[arrival.root];
  if (root->blocks++ == 0) root->nearest = block->start;
  root->bytes += block->size;
  return true;
}

static void send_chain(const struct root *root) {
  struct answer_link links[2 * LINKS_AT_EACH_END];
  size_t count = 0;
  struct block block;
  const struct arrival *arrival = arrival_at(root->nearest, &block);
  struct answer_chain chain = place_of(root->pointer);
  chain.blocks = root->blocks;
  chain.bytes = root->bytes;
  chain.length = arrival->length;
  for (uint64_t position = chain.length; position > 0; position--) {
    struct answer_link link = {position, block.start, .size = block.size};
    stack_id stack = block_allocation_stack(&block);
    if (position > 1) {
      uintptr_t pointer = arrival->pointer;
      arrival = arrival_at(pointer, &block);
      link.pointer_offset = pointer - block.start;
    }
    if (position > LINKS_AT_EACH_END && chain.length - position >= LINKS_AT_EACH_END) continue;
    link.stack = answer_stack(stack);
    links[count++] = link;
  }
  ANSWER(chain, &chain);
  while (count > 0) ANSWER(link, &links[--count]);
}

static void search_from(unsigned kinds) {
  wanted_roots = kinds;
  roots.count = 0;
  scratch_release_all();
  bool ready = reach_begin(follow);
  if (!arrivals) arrivals = must_have(calloc(reach_slot_count() + 1, sizeof *arrivals));
  if (!ready || !state_scan_roots()) answer_fail("cannot be searched: out of memory; free some");
  wanted_roots = 0;
  reach_nearest_first();
  size_t sent = 0;
  for (size_t i = 0; i < roots.count; i++) {
    if (roots.items[i].blocks == 0) continue;
    if (++sent <= MOST_CHAINS)
      send_chain(&roots.items[i]);
    else
      answer_totals.unlisted++;
  }
  chains_sent += sent;
}

static bool count_asked(const struct block *block, void *unused) {
  (void)unused;
  if (!is_asked_about(block)) return true;
  answer_totals.asked_blocks++;
  answer_totals.kept_blocks += block_needs_no_pointer(block);
  return true;
}

void answer_holders(const struct question *question) {
  site = question->site;
  if (site) walk_slots(&(struct walk){0}, count_asked, NULL);
  if (answer_totals.asked_blocks == 0) {
    struct block block;
    answer_block_at(question);
    if (!block_at(question->address, &block) || !is_live(block.state)) return;
    only_block = block.start;
    count_asked(&block, NULL);
  }
  places_find_objects();
  search_from(1U << ROOT_GLOBAL);
  search_from(1U << ROOT_STACK | 1U << ROOT_REGISTER);
  search_from(1U << ROOT_MAPPING);
  if (chains_sent == 0) state_require_whole();
}
