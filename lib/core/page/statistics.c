#include "core/page/statistics.h"

#include "base/meta.h"
#include "core/memory/footprint.h"
#include "core/page/tally.h"

enum { GROWTH_DIVISOR = 32 };

static size_t peak_live_bytes;
static size_t sample_above;

static void add_live(struct statistics *sum, unsigned region_class, size_t blocks, size_t bytes) {
  sum->live_blocks += blocks;
  sum->live_bytes += bytes;
  if (region_class != REGION_CLASS_HUGE) return;
  sum->huge_blocks += blocks;
  sum->huge_bytes += bytes;
}

// The records change under us, as they do under the tools.
RACY static void add_pages(struct statistics *sum) {
  const struct region_page *pages = region_record(SECTION_PAGES, 0);
  for (uint32_t i = 0, count = region_section(SECTION_PAGES).count; i < count; i++) {
    const struct region_page *page = &pages[i];
    uint64_t freed = load_acquire(&page->remote_tally);
    uint64_t live = load_relaxed(&page->tally) - freed;
    uint32_t capacity = load_relaxed(&page->capacity);
    if (capacity == 0 || tally_blocks(live) > capacity) continue;
    sum->allocations += tally_allocations(live);
    add_live(sum, page->size_class, tally_blocks(live),
             tally_bytes(live) + tally_blocks(live) * load_relaxed(&page->single_bytes));
  }
}

static void add_threads(struct statistics *sum) {
  const struct region_thread *threads = region_record(SECTION_THREADS, 0);
  for (uint32_t i = 0, count = region_section(SECTION_THREADS).count; i < count; i++) {
    sum->quarantined_bytes += load_relaxed(&threads[i].quarantined_bytes);
    for (size_t j = 0; j < REGION_CLASSES; j++)
      sum->allocations += load_relaxed(&threads[i].allocations[j]);
  }
}

static void add_blocks(struct statistics *sum) {
  add_pages(sum);
  for (unsigned i = 0; i < REGION_CLASSES; i++) {
    sum->allocations += load_relaxed(&region_classes[i].allocations);
    add_live(sum, i, load_relaxed(&region_classes[i].unlisted_blocks),
             load_relaxed(&region_classes[i].unlisted_bytes));
  }
  size_t peak = load_relaxed(&peak_live_bytes);
  while (peak < sum->live_bytes && !compare_and_swap(&peak_live_bytes, &peak, sum->live_bytes))
    continue;
  sum->peak_live_bytes = load_relaxed(&peak_live_bytes);
  sum->metadata_bytes = meta_committed_bytes();
  store_relaxed(&region_process->peak_live_bytes, sum->peak_live_bytes);
  store_relaxed(&region_process->metadata_bytes, sum->metadata_bytes);
}

struct statistics statistics_sample(void) {
  struct statistics sum = {.quarantined_bytes = load_relaxed(&region_process->quarantined_bytes),
                           .errors = load_relaxed(&region_process->errors)};
#define READ_FIGURE(name) sum.name = load_relaxed(&footprint.name);
  FOOTPRINT_LIST(READ_FIGURE)
#undef READ_FIGURE
  add_blocks(&sum);
  add_threads(&sum);
  return sum;
}

void statistics_watch_peak(size_t coming_bytes) {
  size_t active = load_relaxed(&footprint.active_bytes);
  if (active <= load_relaxed(&sample_above)) return;
  store_relaxed(&sample_above, active + active / GROWTH_DIVISOR);
  add_blocks(&(struct statistics){.live_bytes = coming_bytes});
}

void statistics_republish(void) {
  tally_publish_classes();
#define SHOW_FIGURE(name) region_process->name = footprint.name;
  FOOTPRINT_LIST(SHOW_FIGURE)
#undef SHOW_FIGURE
  region_process->peak_live_bytes = peak_live_bytes;
  region_process->metadata_bytes = meta_committed_bytes();
  FOR_EACH_SEGMENT (segment) {
    segment_publish_dirty(segment);
    segment_publish(segment);
    FOR_EACH_PAGE (page, segment) tally_republish(page);
  }
}
