#include "leaks/roots.h"

#include "base/anchor.h"
#include "base/meta.h"
#include "base/private_pool.h"
#include "base/side_stack.h"
#include "base/text.h"
#include "core/memory/segment.h"
#include "leaks/peek.h"
#include "leaks/thread_stacks.h"
#include "stats/region.h"

enum { MOST_SCRATCH_ARRAYS = 16 };

static struct scratch mappings; // struct mapping
static struct scratch excluded; // struct range, in the order of their starts
static struct range first_stack;

static bool note_mapping(const struct mapping *mapping, void *unused) {
  (void)unused;
  if (name_is(mapping->name, "[stack]")) first_stack = mapping->range;
  bool written = mapping->shared ? mapping->writable : mapping->has_own_pages;
  struct mapping *noted =
      written && !mapping->is_device ? SCRATCH_ADD(&mappings, struct mapping) : NULL;
  if (noted) *noted = *mapping;
  return true;
}

static void exclude(struct range range) {
  struct range *place = SCRATCH_ADD(&excluded, struct range);
  if (!place) return;
  for (; place != excluded.items && place[-1].start > range.start; place--) *place = place[-1];
  *place = range;
}

static void exclude_ours(void) {
  exclude(anchor.image);
  exclude(region_extent());
  meta_visit_mappings(exclude);
  side_stack_visit_idle(exclude);
  arenas_visit_locked(exclude);
  FOR_EACH_SEGMENT (segment)
    if (!segment->span.arena) exclude(range_at(segment->span.start, segment->span.size));
  // The list must not move while it is being told where it is.
  if (!scratch_extend(&excluded, MOST_SCRATCH_ARRAYS, sizeof(struct range))) return;
  excluded.count -= MOST_SCRATCH_ARRAYS;
  scratch_visit_mappings(exclude);
}

static void scan_mappings(range_visitor *scan) {
  const struct range *gap = excluded.items, *last_gap = gap + excluded.count;
  uintptr_t done = 0;
  for (size_t i = 0; i < mappings.count; i++) {
    const struct mapping *mapping = (const struct mapping *)mappings.items + i;
    done = max_size(done, mapping->range.start);
    while (done < mapping->range.end) {
      if (gap < last_gap && gap->start <= done) {
        done = max_size(done, gap++->end);
        continue;
      }
      struct range part = {done,
                           min_size(gap < last_gap ? gap->start : SIZE_MAX, mapping->range.end)};
      (mapping->shared ? peek_shared : peek_private)(part, scan);
      done = part.end;
    }
  }
}

bool roots_scan(const struct world *world, const struct stopped_thread *caller,
                range_visitor *scan) {
  first_stack = (struct range){0};
  if (!peek_visit_mappings(note_mapping, NULL)) return false;
  thread_stacks_visit_unused(world, caller, first_stack, exclude);
  exclude_ours();
  if (scratch_ran_out()) return false;
  scan_mappings(scan);
  scan(private_pool_used());
  scan(anchor.roots);
  scan(range_at((uintptr_t)world->registers.items, world->registers.count));
  // A stack may be a block.
  scan(range_at((uintptr_t)world->threads.items,
                world->threads.count * sizeof(struct stopped_thread)));
  scan(range_at((uintptr_t)caller, sizeof *caller));
  return true;
}
