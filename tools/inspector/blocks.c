// What is at an address, and what is damaged.
#include "base/options.h"
#include "core/page/blame.h"
#include "core/page/walk.h"
#include "debug/check.h"
#include "inspector/answer.h"
#include "inspector/image.h"
#include "inspector/questions.h"
#include "report/explain.h"
#include "snapshot/array.h"

#include <stdio.h>
#include <string.h>

enum { FIRST_BYTES = 64, MOST_BLOCKS = 4096, MOST_DAMAGE = 10000, RUN_IS_SURE_AFTER = 8 };

_Static_assert((int)ANSWER_BYTES >= (int)MOST_BYTES_SHOWN, "a report's bytes are sent whole");

static void send_block(const struct error_block *found, const struct block *slot) {
  struct answer_block block = answer_about(found);
  block.quarantined = slot && tag_of(slot->state) == SLOT_QUARANTINED;
  if (slot && tag_of(slot->state) == SLOT_BUSY) {
    block.state = BLOCK_LIVE;
    block.busy = true;
    block.free_stack = block.free_tid = 0;
  }
  if (slot && (!found->freed || !block_is_sealed(slot))) {
    block.bytes.start = found->start;
    block.bytes.count = image_read(found->start, block.bytes.values, MIN(found->size, FIRST_BYTES));
  }
  ANSWER(block, &block);
}

void answer_block_at(const struct question *question) {
  uintptr_t address = question->address;
  struct error_block found = error_block_at(address);
  struct block slot;
  if (found.start) {
    send_block(&found, block_at(address, &slot) ? &slot : NULL);
    return;
  }
  bool in_heap = block_near(address, &slot) || arenas_hold(address);
  ANSWER(block, &(struct answer_block){.state = in_heap ? BLOCK_NONE : BLOCK_OUTSIDE_HEAP});
}

static struct range wanted;

static bool is_wanted(struct range memory) {
  return memory.start < wanted.end && wanted.start < memory.end;
}

static bool list_block(const struct block *block, void *context) {
  size_t *listed = context;
  if (!is_live(block->state) || !is_wanted(range_at(block->page->start, block->page->size)))
    return true;
  struct error_block found = error_about(block).block;
  if (++*listed <= MOST_BLOCKS)
    send_block(&found, block);
  else
    answer_totals.unlisted++;
  return true;
}

void answer_blocks_in(const struct question *question) {
  wanted = (struct range){question->address, question->end};
  walk_slots(&(struct walk){.wants = is_wanted}, list_block, &(size_t){0});
}

static void send_damage(const struct error *error) {
  const struct description *description = explain_error(error, (struct stack){0});
  struct answer_damage damage = {
      .address = error->address, .length = error->length, .block = answer_about(&error->block)};
  snprintf(damage.kind, sizeof damage.kind, "%s", description->kind);
  snprintf(damage.summary, sizeof damage.summary, "%s", description->summary.bytes);
  snprintf(damage.rerun_options, sizeof damage.rerun_options, "%s",
           description->rerun_options.bytes);
  damage.block.bytes.start = description->bytes.start;
  damage.block.bytes.count = description->bytes.count;
  memcpy(damage.block.bytes.values, description->bytes.values, description->bytes.count);
  ANSWER(damage, &damage);
}

struct survey {
  size_t sent;
  struct error last; // one write may have damaged a row of blocks
  size_t repeats;    // of that, in the slots just before
};

static void examine(struct survey *survey, const struct block *block) {
  struct error error;
  // Tracing a long run back from each of its slots would take time by the square.
  if (survey->repeats >= RUN_IS_SURE_AFTER || !diagnose_damage(block, "heapdump verify", &error))
    return;
  if (error.address == survey->last.address) {
    survey->repeats++;
    return;
  }
  survey->last = error;
  survey->repeats = 0;
  if (++survey->sent <= MOST_DAMAGE)
    send_damage(&error);
  else
    answer_totals.unlisted++;
}

static void verify_page(struct survey *survey, struct page *page) {
  bool list_is_broken = check_finds_broken_list(page);
  survey->repeats = 0;
  for (size_t number = 1; number <= page->extent; number++) {
    struct block block = block_in_slot(page, number);
    if (is_live(block.state)) answer_step(answer_totals.live_blocks);
    if ((tag_of(block.state) != SLOT_UNUSED && check_finds_damage(&block)) ||
        (list_is_broken && tag_of(block.state) <= SLOT_PENDING && check_finds_broken_slot(&block)))
      examine(survey, &block);
    else
      survey->repeats = 0;
  }
}

void answer_damage(const struct question *question) {
  // The free that found an overrun, and ended the program, has changed only the block's state.
  struct block last;
  if (options.on_error != ON_ERROR_CONTINUE && block_at(question->overrun_block, &last) &&
      tag_of(last.state) == SLOT_BUSY) {
    last.page->cells[last.number].state = with_tag(last.state, SLOT_LIVE);
    answer_totals.live_blocks++;
  }
  struct survey survey = {0};
  FOR_EACH_SEGMENT (segment)
    FOR_EACH_PAGE (page, segment) verify_page(&survey, page);
}
