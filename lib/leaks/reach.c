#include "leaks/reach.h"

#include "base/os/os.h"
#include "core/heap/thread.h"
#include "leaks/peek.h"
#include "leaks/scratch.h"

enum { WORD = sizeof(uintptr_t), LARGEST_ARRAY_COOKIE = 64 };

enum mark {
  UNSEEN,
  REACHED,
  EXCUSED,
  LOST,     // and not yet known to be indirect
  INDIRECT, // another lost block leads to it
  DIRECT,
};

// Open addressing, at most half full.
struct page_entry {
  const struct page *page;
  size_t first_mark;
};

static struct scratch page_table; // struct page_entry
static struct scratch marks;      // a byte for each slot
static struct scratch pending;    // the starts of marked blocks that are yet to be scanned
static struct scratch leaders;    // the starts of lost blocks that no earlier one leads to
static size_t pending_count, slot_count;
static pointer_filter *filter;
static struct range heap_bounds;

// A pointer to a block that is marked `from` makes it `to`.
static struct { enum mark from, to; } painting;

static void each_page(void (*visit)(struct page *page)) {
  FOR_EACH_SEGMENT (segment)
    FOR_EACH_PAGE (page, segment) visit(page);
}

static struct page_entry *entry_for(const struct page *page) {
  struct page_entry *entries = page_table.items;
  size_t at = (uintptr_t)page * UINT64_C(0x9e3779b97f4a7c15) >> 32;
  while (entries[at &= page_table.count - 1].page && entries[at].page != page) at++;
  return &entries[at];
}

size_t reach_slot_count(void) { return slot_count; }

size_t reach_slot_index(const struct block *block) {
  const struct page_entry *entry = entry_for(block->page);
  return entry->page ? entry->first_mark + block->number - 1 : SIZE_MAX;
}

static uint8_t *mark_of(const struct block *block) {
  size_t index = reach_slot_index(block);
  return index == SIZE_MAX ? NULL : (uint8_t *)marks.items + index;
}

static size_t page_count;

static void count_page(struct page *page) {
  page_count++;
  heap_bounds.start = min_size(heap_bounds.start, page->start);
  heap_bounds.end = max_size(heap_bounds.end, page->start + page->size);
}

static void enter_page(struct page *page) {
  *entry_for(page) = (struct page_entry){page, slot_count};
  slot_count += page->capacity;
}

bool reach_begin(pointer_filter *follows) {
  filter = follows;
  page_count = slot_count = pending_count = 0;
  heap_bounds = (struct range){UINTPTR_MAX, 0};
  painting.from = UNSEEN;
  painting.to = REACHED;
  each_page(count_page);
  if (!scratch_extend(&page_table, (size_t)4 << floor_log2(page_count + 1),
                      sizeof(struct page_entry)))
    return false;
  each_page(enter_page);
  return scratch_extend(&marks, slot_count, 1) && scratch_extend(&pending, slot_count, WORD);
}

static bool is_in_use(const struct block *block) { return tag_of(block->state) >= SLOT_LIVE; }

// new T[0] returns the end of a block that holds only the count, 0. A program's own new[] may
// have got it from malloc.
static bool is_empty_array(const struct block *block) {
  return block->size >= WORD && block->size <= LARGEST_ARRAY_COOKIE &&
         is_power_of_two(block->size) && os_peek_word(block->start + block->size - WORD) == 0;
}

static bool points_into(const struct block *block, uintptr_t address) {
  size_t offset = address - block->start;
  return offset < block->size || (offset == block->size && (offset == 0 || is_empty_array(block)));
}

static void enqueue(const struct block *block) {
  ASSERT(pending_count < slot_count);
  ((uintptr_t *)pending.items)[pending_count++] = block->start;
}

// `pointer` is where the block's address was read, or 0.
static bool paint(const struct block *block, uintptr_t pointer) {
  uint8_t *mark = mark_of(block);
  if (!mark || *mark != painting.from || (filter && !filter(block, pointer))) return false;
  *mark = (uint8_t)painting.to;
  enqueue(block);
  return true;
}

// The memory may be anything's, and other processes may be writing it.
RACY static void scan_words(uintptr_t at, uintptr_t end) {
  for (struct range bounds = heap_bounds; at + WORD <= end; at += WORD) {
    uintptr_t address = load_word(at);
    struct block block;
    if (range_holds(bounds, address) && block_near(address, &block) && is_in_use(&block) &&
        points_into(&block, address))
      paint(&block, at);
  }
}

void reach_from(struct range range) { scan_words(align_up(range.start, WORD), range.end); }

static size_t misalignment; // of the block that is being scanned

// With guard_align below 8, the fields of a block may be aligned to its start and not in memory.
static void scan_part_of_block(struct range part) {
  reach_from(part);
  if (misalignment) scan_words(align_up(part.start - misalignment, WORD) + misalignment, part.end);
}

// A program can protect whole pages by a bare system call, and a busy block may be half sealed.
static bool needs_care(const struct block *block) {
  return block->size >= os_page_size || block->start % os_page_size == 0 ||
         block->page->host_protected || !is_live(block->state);
}

static void scan_block(const struct block *block) {
  struct range contents = {block->start, min_size(block->start + block->size, block->room_end)};
  misalignment = block->start % WORD;
  if (!needs_care(block))
    scan_part_of_block(contents);
  else if (block->page->segment->span.arena && block->page->segment->span.arena->slices.pinned)
    peek_shared(contents, scan_part_of_block);
  else
    peek_private(contents, scan_part_of_block);
}

static void drain(void) {
  struct block block;
  while (pending_count > 0)
    if (block_near(((uintptr_t *)pending.items)[--pending_count], &block)) scan_block(&block);
}

void reach_nearest_first(void) {
  struct block block;
  for (size_t i = 0; i < pending_count; i++)
    if (block_near(((uintptr_t *)pending.items)[i], &block)) scan_block(&block);
  pending_count = 0;
}

static void (*block_step)(const struct block *block, enum mark mark);

static void step_through_page(struct page *page) {
  const uint8_t *page_marks = (uint8_t *)marks.items + entry_for(page)->first_mark;
  for (size_t number = 1; number <= page->capacity; number++) {
    if (page_marks[number - 1] == REACHED || tag_of(page->cells[number].state) < SLOT_LIVE)
      continue;
    struct block block = block_in_slot(page, number);
    block_step(&block, page_marks[number - 1]);
  }
}

static void each_unreached(void (*step)(const struct block *block, enum mark mark)) {
  block_step = step;
  each_page(step_through_page);
}

bool block_needs_no_pointer(const struct block *block) {
  const struct page *page = block->page;
  return !is_live(block->state) || page->segment->first_class ||
         (page->heap && page->heap->thread && heap_is_first_class(page->heap));
}

static void keep_if_held(const struct block *block, enum mark mark) {
  (void)mark;
  if (block_needs_no_pointer(block)) paint(block, 0);
}

static block_test *is_excused;
static leak_visitor *visit_leak;

static void excuse(const struct block *block, enum mark mark) {
  if (mark != UNSEEN || !is_excused(block)) return;
  paint(block, 0);
  drain();
}

static void find_leader(const struct block *block, enum mark mark) {
  if (mark != UNSEEN) return;
  uintptr_t *leader = SCRATCH_ADD(&leaders, uintptr_t);
  if (leader) *leader = block->start;
  paint(block, 0);
  drain();
}

// Only a later leader can lead to a leader, so going backwards meets the direct ones first.
static void sort_out_leaders(void) {
  for (size_t i = leaders.count; i-- > 0;) {
    struct block block;
    if (!block_near(((uintptr_t *)leaders.items)[i], &block) || !paint(&block, 0)) continue;
    *mark_of(&block) = DIRECT;
    drain();
  }
}

static void pass_on(const struct block *block, enum mark mark) {
  if (mark != EXCUSED || is_excused(block)) visit_leak(block, mark == INDIRECT);
}

void reach_visit_leaks(block_test *excused, leak_visitor *visit) {
  is_excused = excused;
  visit_leak = visit;
  each_unreached(keep_if_held);
  drain();
  painting.to = EXCUSED;
  each_unreached(excuse);
  painting.to = LOST;
  each_unreached(find_leader);
  painting.from = LOST;
  painting.to = INDIRECT;
  sort_out_leaders();
  each_unreached(pass_on);
}
