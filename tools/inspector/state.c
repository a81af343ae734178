#include "inspector/state.h"

#include "base/anchor.h"
#include "base/os/guard.h"
#include "base/os/os.h"
#include "inspector/answer.h"
#include "inspector/image.h"
#include "leaks/reach.h"
#include "leaks/roots.h"
#include "snapshot/array.h"

#include <string.h>
#include <unistd.h>

enum { MOST_VARIABLES = 256, MOST_SEGMENTS = 1 << 24 };

static _Noreturn void lacks(const char *what) {
  if (image.lacks_roots && image.live_memory < 0)
    answer_fail("lacks %s, since it is cut short; copy it again, or for the next one raise "
                "'ulimit -c', systemd-coredump's limits or the free disk space",
                what);
  answer_fail("has lost %s, to a wild write or to coredump_filter; 'heapdump stats', 'map' and "
              "'sites' show what is left",
              what);
}

static void import_variable(const struct inspected_variable *ours,
                            const struct inspected_variable *theirs, size_t count) {
  for (size_t i = 0; i < count; i++)
    if (strncmp(ours->name, theirs[i].name, sizeof ours->name) == 0 &&
        image_read((uintptr_t)theirs[i].address, ours->address, ours->size) == ours->size)
      return;
  lacks("the allocator's variables");
}

void state_import(uintptr_t anchor_address) {
  static struct inspected_variable variables[MOST_VARIABLES];
  struct anchor theirs;
  if (image_read(anchor_address, &theirs, sizeof theirs) != sizeof theirs ||
      memcmp(theirs.magic, anchor.magic, sizeof anchor.magic) != 0)
    lacks("the allocator's variables");
  if (memcmp(theirs.build, anchor.build, sizeof anchor.build) != 0)
    answer_fail("is from another build of Heapward, %.*s, and this is %s; use the heapdump of that "
                "build, or 'stats', 'map' and 'sites', which work with any",
                (int)sizeof theirs.build, theirs.build, anchor.build);
  size_t bytes = MIN(theirs.variables.end - theirs.variables.start, sizeof variables);
  size_t count = image_read(theirs.variables.start, variables, bytes) / sizeof *variables;
  for (const struct inspected_variable *ours = (const void *)anchor.variables.start;
       (uintptr_t)ours < anchor.variables.end; ours++)
    import_variable(ours, variables, count);
  if (os_page_size != (size_t)getpagesize())
    answer_fail("comes from a machine with another page size; read it there");
  anchor.image = theirs.image;
  anchor.roots = theirs.roots;
}

static bool holds_object(const void *object, size_t size) {
  return (uintptr_t)object % sizeof(uintptr_t) == 0 &&
         image_holds(range_at((uintptr_t)object, size));
}

static bool contains(struct range outer, struct range inner) {
  return outer.start <= inner.start && inner.start <= inner.end && inner.end <= outer.end;
}

static bool is_span(uintptr_t start, size_t size) {
  return (start | size) % SLICE_BYTES == 0 && size > 0 && (start | size) >> 48 == 0;
}

static void check_segments(void) {
  size_t count = 0;
  uint64_t serial = 0;
  FOR_EACH_SEGMENT (segment) {
    if (!holds_object(segment, sizeof *segment) || segment->serial <= serial ||
        ++count > MOST_SEGMENTS || !is_span(segment->span.start, segment->span.size))
      lacks("the list of the heap's segments");
    serial = segment->serial;
    // Its holder will never run here.
    segment->lock = (struct lock){LOCK_FREE};
    for (size_t i = 0; i < COUNT_OF(segment->fences); i++)
      if (segment->fences[i].is_marked) image_note_guard(segment->fences[i].start);
  }
}

static bool makes_sense(struct page *page, uintptr_t address) {
  if (!holds_object(page, sizeof *page) || !is_span(page->start, page->size)) return false;
  struct range whole = range_at(page->start, page->size);
  size_t slots = page->capacity + 2U;
  if (!range_holds(whole, address) || page->capacity == 0 || page->extent > page->capacity ||
      !holds_object(page, sizeof *page + slots * sizeof *page->cells) ||
      !holds_object(page->segment, sizeof *page->segment) ||
      (page->kind != PAGE_PLAIN && !page_has(page, HAS_RECORDS)) ||
      (page->kind != PAGE_PLAIN &&
       !holds_object(page->records, (slots - 1) * sizeof *page->records)))
    return false;
  if (!page_has(page, HOLDS_ONE_BLOCK))
    return page->room_size > 0 && page->room_size <= page->slot_size &&
           contains(whole, (struct range){slot_start(page, 1), slot_start(page, slots - 1)});
  if (page->capacity != 1 || !holds_object(single_of(page), sizeof(struct single))) return false;
  struct block block = block_in_slot(page, 1);
  return !is_live(block.state) || contains(whole, range_at(block.start, block.size));
}

static void check_page_map(void) {
  for (uintptr_t i = 0; i < MAP_FANOUT; i++) {
    struct map_leaf *leaf = page_map[i];
    if (leaf && !holds_object(leaf, sizeof *leaf)) lacks("the map of the heap's pages");
    const struct page *last_broken = NULL;
    for (uintptr_t j = 0; leaf && j < MAP_FANOUT; j++) {
      if (!leaf->pages[j] || makes_sense(leaf->pages[j], i << LEAF_SHIFT | j << SLICE_SHIFT))
        continue;
      answer_totals.broken_pages += leaf->pages[j] != last_broken;
      last_broken = leaf->pages[j];
      leaf->pages[j] = NULL;
    }
  }
}

static void note_guards(const struct page *page) {
  if (page->guard_after) image_note_guard(page->start + page->size - 1);
  for (size_t number = 1; page_has(page, GUARDS_SLOTS) && number <= page->capacity + 1U; number++)
    image_note_guard(slot_start(page, number) - 1);
}

// The library's checks read nothing of a protected page without asking first.
static void count_blocks(struct page *page) {
  bool is_whole = image_holds(range_at(page->start, page->size));
  for (size_t number = 1; number <= page->extent; number++) {
    struct block block = block_in_slot(page, number);
    bool live = is_live(block.state);
    answer_totals.live_blocks += live;
    answer_totals.live_bytes += live ? block.size : 0;
    if (is_whole || (tag_of(block.state) < SLOT_LIVE && block_is_sealed(&block))) continue;
    size_t above = is_below_vacant_slot(page, number) ? LEAST_FRONT_CANARY : 0;
    if (image_holds((struct range){block.room_start, block.room_end + above})) continue;
    page->host_protected = true;
    answer_totals.missing_blocks += live;
  }
}

void state_check(void) {
  if (!image_holds(anchor.roots)) lacks("the allocator's variables");
  check_segments();
  check_page_map();
  if (image.may_be_gappy && guard_has_markers()) {
    answer_totals.lost_by_gdb = true;
    FOR_EACH_SEGMENT (segment)
      FOR_EACH_PAGE (page, segment) note_guards(page);
  }
  FOR_EACH_SEGMENT (segment)
    FOR_EACH_PAGE (page, segment) count_blocks(page);
}

void state_require_whole(void) {
  if (answer_totals.broken_pages) lacks("the descriptors of some pages");
  if (image.lacks_roots) lacks("some stacks, globals or registers");
  if (answer_totals.missing_blocks == 0) return;
  answer_fail("lacks the contents of %lu live blocks, which may point to the others; %s",
              answer_totals.missing_blocks,
              answer_totals.lost_by_gdb
                  ? "gcore skips guarded blocks, so use 'heapward core FILE' in gdb, a core from "
                    "the kernel, or the live process"
                  : "the program or coredump_filter kept them out of it, so use the live process");
}

bool state_scan_roots(void) {
  arenas_lock();
  bool scanned = roots_scan(&image.world, &(struct stopped_thread){0}, reach_from);
  arenas_unlock();
  return scanned;
}
